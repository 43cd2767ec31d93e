package web

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
)

const (
	testToken = "a-token-for-the-tests"
	bearer    = "Authorization: Bearer " + testToken
	printer   = `{"keys": {"dns": "printer.example.org", "ip": "192.0.2.20", "mac": "00:00:5e:00:53:20"}}`
	lookup    = "/v1/records?key=192.0.2.20"
)

func start(t *testing.T, node *waypost.Node, stall time.Duration) *Server {
	t.Helper()
	s, err := Listen(Config{Address: gateway.Address{Host: "127.0.0.1"}, Hosts: []string{"Gate.example.org"}})
	if err != nil {
		t.Fatal(err)
	}
	s.stall = stall
	s.Serve(node, testToken)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

type reply struct {
	status int
	header http.Header
	body   string
}

// call sends a request, with headers as "Name: value".
func call(t *testing.T, s *Server, method, path, body string, headers ...string) reply {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+s.Addr().String()+path, strings.NewReader(body))
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	request.Host, request.Close = request.Header.Get("Host"), true
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return reply{response.StatusCode, response.Header, string(text)}
}

func (r reply) want(t *testing.T, status int, words ...string) {
	t.Helper()
	for _, word := range append(words, "") {
		if r.status != status || !strings.Contains(r.body, word) {
			t.Fatalf("want %d and %q, got %d and %.2000s", status, word, r.status, r.body)
		}
	}
}

func TestStrangersChangeNothingAndReadNoRecord(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, printer)
	s := start(t, network[0], stallTimeout)
	strangers := map[int][][]string{
		http.StatusUnauthorized: {
			{}, {"Authorization: Bearer"}, {bearer + "x"}, {"Authorization: Basic " + testToken}, {"Cookie: token=" + testToken},
		},
		http.StatusForbidden: {
			{bearer, "Origin: https://elsewhere.example"}, {bearer, "Origin: null"}, {bearer, "Origin: http://127.0.0.1:1"},
			{bearer, "Sec-Fetch-Site: cross-site"}, {bearer, "Sec-Fetch-Site: same-site"},
			{bearer, "Host: rebound.example", "Origin: http://rebound.example", "Sec-Fetch-Site: same-origin"},
			{bearer, "Host: localhost.rebound.example"},
		},
	}
	for status, all := range strangers {
		for _, headers := range all {
			for _, route := range []string{"GET records", "POST records", "DELETE records", "OPTIONS records", "GET export", "POST import", "GET members"} {
				method, name, _ := strings.Cut(route, " ")
				got := call(t, s, method, "/v1/"+name+"?key=192.0.2.20&token="+testToken, `{"keys": {"ip": "192.0.2.66"}}`, headers...)
				if got.status != status || strings.Contains(got.body, "printer") || got.header.Get("Access-Control-Allow-Origin") != "" {
					t.Errorf("%s with %q: got %+v, want %d", route, headers, got, status)
				}
			}
		}
	}
	call(t, s, "GET", lookup, "", bearer).want(t, http.StatusOK, "printer.example.org")
	call(t, s, "GET", "/v1/records?key=192.0.2.66", "", bearer).want(t, http.StatusNotFound)
}

func TestTheTokenWorksUnderEveryNameOfTheNode(t *testing.T) {
	s := start(t, gatewaytest.Start(t, 1, waypost.Config{})[0], stallTimeout)
	call(t, s, "POST", "/v1/records", printer, bearer).want(t, http.StatusOK)
	for _, host := range []string{"localhost:8080", "[::1]:8080", "192.0.2.1", "GATE.example.org.:443"} {
		call(t, s, "GET", lookup, "", bearer, "Host: "+host, "Origin: http://"+host).want(t, http.StatusOK, "printer.example.org")
	}
}

func TestHealthAndMetricsNeedNoTokenAndShowNoRecord(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, printer)
	s := start(t, network[0], stallTimeout)
	call(t, s, "GET", "/healthz", "", "Host: balancer.example").want(t, http.StatusOK, "ok")
	call(t, s, "GET", lookup, "", bearer)
	call(t, s, "GET", lookup, "")
	call(t, s, "GET", "/v1/printer", "", bearer).want(t, http.StatusNotFound)
	metrics := call(t, s, "GET", "/metrics", "")
	metrics.want(t, http.StatusOK, "waypost_ready 1\n", "waypost_copies 3\n", "waypost_members 1\n", "go_goroutines",
		`waypost_http_requests_total{route="GET /v1/records",status="200"} 1`, `waypost_http_requests_total{route="/v1/",status="401"} 1`)
	if strings.Contains(metrics.body, "printer") || strings.Contains(metrics.body, "192.0.2.20") {
		t.Errorf("the metrics hold a caller's text:\n%s", metrics.body)
	}
	if err := network[0].Close(); err != nil {
		t.Fatal(err)
	}
	call(t, s, "GET", "/healthz", "").want(t, http.StatusServiceUnavailable)
	call(t, s, "GET", "/metrics", "").want(t, http.StatusOK, "waypost_ready 0\n")
}

func TestTheOpenAPIFileHasTheOpenRoutes(t *testing.T) {
	node := gatewaytest.Start(t, 1, waypost.Config{})[0]
	call(t, start(t, node, stallTimeout), "GET", "/openapi.yaml", "").want(t, http.StatusOK, api.OpenAPI)
	served := openRoutes(node, newMetrics(node, nil))
	for _, path := range regexp.MustCompile(`(?m)^  (/[^/\n]+):$`).FindAllStringSubmatch(api.OpenAPI, -1) {
		if served["GET "+path[1]] == nil {
			t.Errorf("%s is not served", path[1])
		}
		delete(served, "GET "+path[1])
	}
	for pattern := range served {
		t.Errorf("%s is not described", pattern)
	}
}

func TestThePageIsServedUnderItsPolicyAndNamesNoOtherSite(t *testing.T) {
	s := start(t, gatewaytest.Start(t, 1, waypost.Config{})[0], stallTimeout)
	files, _ := fs.ReadDir(embedded, "page")
	for _, file := range files {
		got := call(t, s, "GET", "/"+strings.TrimPrefix(file.Name(), "index.html"), "")
		if got.status != http.StatusOK || !strings.Contains(got.header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: got %d with %v", file.Name(), got.status, got.header)
		}
		if strings.Contains(strings.ReplaceAll(got.body, "http://www.w3.org/2000/svg", ""), "://") {
			t.Errorf("%s names another site", file.Name())
		}
	}
	call(t, s, "GET", "/", "").want(t, http.StatusOK, "<title>waypost")
}

func TestOversizedRequestsAreRefused(t *testing.T) {
	s := start(t, gatewaytest.Start(t, 1, waypost.Config{})[0], stallTimeout)
	call(t, s, "POST", "/v1/records", strings.Repeat(" ", 512<<10+1), bearer).want(t, http.StatusBadRequest, "over the limit")
	call(t, s, "GET", "/v1/status", "", bearer, "Filler: "+strings.Repeat("x", maxHeader+8<<10)).want(t, http.StatusRequestHeaderFieldsTooLarge)
}

// open sends the start of a request, and returns the connection.
func open(t *testing.T, s *Server, format string, args ...any) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", s.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(gatewaytest.Timeout))
	if _, err := fmt.Fprintf(conn, format, args...); err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestAStalledCallerIsDroppedAndAQuietListenerIsNot(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a timeout")
	}
	node := gatewaytest.Start(t, 1, waypost.Config{})[0]
	s := start(t, node, 3*time.Second)
	listening, err := http.ReadResponse(bufio.NewReader(open(t, s, "GET /v1/listen?topic=t HTTP/1.1\r\nHost: localhost\r\n%s\r\n\r\n", bearer)), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = s.Close() // or closing the body would wait for its end
		_ = listening.Body.Close()
	}()
	stalled := open(t, s, "POST /v1/import HTTP/1.1\r\nHost: localhost\r\n%s\r\nContent-Length: 999\r\n\r\n%s\n", bearer, printer)
	if said, err := io.ReadAll(stalled); err != nil || !strings.Contains(string(said), `"imported":1`) {
		t.Fatalf("the stalled import got %q: %v", said, err)
	}
	if _, err := node.Broadcast(t.Context(), "t", []byte("still there")); err != nil {
		t.Fatal(err)
	}
	if line, err := bufio.NewReader(listening.Body).ReadString('\n'); !strings.Contains(line, "still there") {
		t.Errorf("the listener got %q: %v", line, err)
	}
}

func TestTheTokenIsPrivateAndKeptAndAWeakOneIsRefused(t *testing.T) {
	dir := t.TempDir()
	first, path, err := LoadToken(dir)
	again, _, errAgain := LoadToken(dir)
	other, _, errOther := LoadToken(t.TempDir())
	if err := errors.Join(err, errAgain, errOther); err != nil || first != again || first == other {
		t.Fatalf("got %q, %q and %q: %v", first, again, other, err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the file is %v: %v", info, err)
	}
	for text, want := range map[string]string{"": "", "hunter2": "", "two words in one token": "", "\ufeff" + testToken + "\r\n": testToken} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, _, err := LoadToken(dir); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %q: %v", text, got, err)
		}
	}
}

func TestACallerPastTheLimitIsHungUpOnAndTheOthersAreServed(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ConnState = atMost(1)
	server.Start()
	defer server.Close()
	s := &Server{listener: server.Listener}
	first := open(t, s, "GET / HTTP/1.0\r\n")
	if _, err := open(t, s, "").Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the second caller got %v", err)
	}
	_, _ = io.WriteString(first, "\r\n")
	if said, err := io.ReadAll(first); !strings.Contains(string(said), "404") {
		t.Errorf("the first caller got %q: %v", said, err)
	}
}
