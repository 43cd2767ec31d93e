package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// said waits until the process has printed a line that fits, and returns the groups.
func (p *process) said(pattern string) (groups []string) {
	p.tb.Helper()
	line := regexp.MustCompile(pattern + `\n`)
	eventually(p.tb, "the process says "+pattern, func() bool {
		groups = line.FindStringSubmatch(p.output.String())
		return groups != nil
	})
	return groups[1:]
}

func wantFetched(t *testing.T, url, token, words string) {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Close = true
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if body, err := io.ReadAll(response.Body); !strings.Contains(string(body), words) {
		t.Errorf("%s: want %q, got %s and %s (%v)", url, words, response.Status, body, err)
	}
}

func wantResolved(t *testing.T, server, name, addr string) {
	t.Helper()
	eventually(t, name+" resolves to "+addr, func() bool { // a loaded machine may be slower than DNS waits
		reply, err := dns.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), server)
		return err == nil && len(reply.Answer) == 1 && strings.HasSuffix(reply.Answer[0].String(), "\t"+addr)
	})
}

func TestRunServesHTTPAndDNSOnLoopbackAndKeepsItsTokenOutOfTheLog(t *testing.T) {
	t.Parallel()
	node := startNode(t, "--http", ":0", "--dns", "0")
	site, resolver := node.said(`http: (http://127\.0\.0\.1:\d+)/ .*`)[0], node.said(`dns: (127\.0\.0\.1:\d+)`)[0]
	file, err := os.ReadFile(filepath.Join(node.dir, "http.token"))
	if err != nil {
		t.Fatal(err)
	}
	token := strings.TrimSpace(string(file))
	node.do("put", "gate.example.org", "192.0.2.9").want(exitDone)
	wantFetched(t, site+"/v1/records?key=192.0.2.9", token, "gate.example.org")
	wantFetched(t, site+"/v1/records?key=192.0.2.9", "", "unauthorized")
	wantResolved(t, resolver, "gate.example.org.", "192.0.2.9")
	wantFetched(t, site+"/metrics", "", `waypost_dns_answers_total{result="NOERROR",type="A"}`)
	if strings.Contains(node.stop().want(exitDone).stderr, token) {
		t.Error("the token was printed")
	}
}

func TestABadGatewayFlagIsRefusedBeforeTheFolderIsMade(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = taken.Close() }()
	dir := filepath.Join(t.TempDir(), "none")
	for flags, cause := range map[string]string{
		"--http yes":                "HOST:PORT",
		"--dns 99999":               "--dns",
		"--dns 0 --dns-zone a..b":   "not a zone",
		"--http 0 --http-host a:80": "not a host name",
		"--dns-zone example.org":    "without --dns",
	} {
		invoke(t, "", append([]string{"run", "--listen", onTCP, "--data", dir}, strings.Fields(flags)...)...).want(exitBadInput, cause)
	}
	// A service manager tries again after exit 3, and these may be free by then.
	for _, flags := range []string{"--http 0 --dns " + taken.Addr().String(), "--http " + taken.Addr().String(), "--http 192.0.2.1:8080"} {
		invoke(t, "", append([]string{"run", "--listen", onTCP, "--data", dir}, strings.Fields(flags)...)...).want(exitUnavailable, "cannot listen on")
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the folder was made")
	}
}
