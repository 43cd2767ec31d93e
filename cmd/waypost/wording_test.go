package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The library's messages name Go fields. These tests follow each way by which one
// reaches the command's user, who must read the flag instead.

func TestErrorsOfTheLibraryNameFlags(t *testing.T) {
	table := tempFile(t, "table.csv", "10.0.0.1,02:00:00:00:00:01\n")
	run := "run --listen " + onTCP + " "
	for line, words := range map[string]string{
		run + "--client --announce /ip4/127.0.0.1/tcp/1": "give --client or --announce, not both",
		run + "--client":        "give --secret-file a copy of a member's network.key, or --open",
		run + "--client --open": "a member's address with --join",
		run + "--trust bob":     "`waypost status` on a node prints its publisher",
		run + "--secret-file " + tempFile(t, "short.key", "x"): "`openssl rand -hex 32`",
		"get 10.10.10":                   "use: waypost search 10.10.10.0/24",
		"get *.example.org":              "use: waypost search\n",
		"search 10.0.0.0/8 --within 1km": "so --within does not apply",
		"import --dry-run " + table:      "as --map Device=dns, or --map 1=ip",
	} {
		invoke(t, "", append(strings.Fields(line), "--data", t.TempDir())...).want(exitBadInput, words)
	}
}

func TestNotesAboutRowsNameFlags(t *testing.T) {
	invoke(t, "ip,name\n10.0.0.1,caf\xe9\n", "import", "--dry-run", "-").want(exitDone, "name its encoding with --encoding")
	invoke(t, "ip,Uplink\n10.0.0.1,02:00:00:00:00:01\n", "import", "--dry-run", "-").want(exitDone, `add --map "uplink=mac"`)
	invoke(t, "ip\n10.0.0.1\n10.0.0\n", "import", "--dry-run", "-").want(exitDone, "skipped", "use: waypost search 10.0.0.0/24")
}

func TestARunningNodeNamesFlagsOnItsSocketAndOverHTTP(t *testing.T) {
	t.Parallel()
	node := startNode(t, "--overlay", "chord")
	node.do("put", "10.0.0.1", "--id", "a").want(exitDone)
	node.do("put", "10.0.0.1", "--id", "b").want(exitDone)
	node.do("rm", "10.0.0.1").want(exitBadInput, "choose with --id or --source, or remove them all with --all")
	node.stop().want(exitDone)
	node.restart("--overlay", "can").wait().want(exitBadInput, "Leave out --overlay")

	node = node.restart("--http", "0", "--publisher-key", filepath.Join(t.TempDir(), "team.key")).ready()
	node.awaitOutput("check --publisher-key")
	node.do("status", "--json").want(exitDone, `check --publisher-key"`)
	at := node.said(`http: (\S+) \(its token is in (.+)\)`)
	token, err := os.ReadFile(at[1])
	must(t, err)
	wantFetched(t, at[0]+"v1/status", strings.TrimSpace(string(token)), "check --publisher-key")
	wantFetched(t, at[0]+"v1/records?key=10.10.10", strings.TrimSpace(string(token)), "use: waypost search 10.10.10.0/24")
}
