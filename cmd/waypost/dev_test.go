package main

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost/cmd/waypost/internal/devnet"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/datadir"
)

func TestDevTranslatesThePapersRecordFromEachOfItsSixKeys(t *testing.T) {
	t.Parallel()
	type shown struct{ Lookups []devnet.Lookup }
	lookups := printed[shown](invoke(t, "", "dev", "--once", "--json").want(exitDone)).Lookups
	types, hops := map[string]bool{}, 0
	for _, lookup := range lookups {
		if len(lookup.Records) != 1 || len(lookup.Records[0].Keys) != 6 || !slices.Contains(lookup.Records[0].Keys, lookup.Key) {
			t.Errorf("%s gave %+v", lookup.Key, lookup.Records)
		}
		types[string(lookup.Key.Type())] = true
		hops += lookup.Hops
	}
	if len(types) != 6 {
		t.Errorf("looked up %v in %d hops, want six types", types, hops)
	}
}

func TestDevPrintsALinkAndADigCommandThatWork(t *testing.T) {
	t.Parallel()
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "2")
	link, dig := dev.said(`(http://127\.0\.0\.1:\d+)/#token=(\w+)`), dev.said(`dig @(\S+) -p (\d+) (\S+)`)
	wantFetched(t, link[0], "", "<title>waypost")
	wantFetched(t, link[0]+"/v1/records?key=10.10.10.10", link[1], dig[2])
	wantResolved(t, net.JoinHostPort(dig[0], dig[1]), dig[2]+".", "10.10.10.10")
	dev.stop().want(exitDone)
}

func TestDevStaysUpAndTheCommandsThatItSuggestsWorkAsPrinted(t *testing.T) {
	t.Parallel()
	file := tempFile(t, "devices", `{"scope": "lab", "keys": {"ip": "192.0.2.9", "dns": "gate.example.org"}}`)
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "2", file)
	for command, words := range map[string]string{"get": "gate.example.org", "status": dev.ready().status().PeerID} {
		line := dev.said(`\n  '?(.+?)'? (` + command + `(?: .*)?)`)
		spawnProgram(t, line[0], dev.dir, strings.Fields(line[1])...).wait().want(exitDone, words)
	}
	dev.stop().want(exitDone)
}

func TestDevCallsTheProgramWaypostOnlyIfThatIsWhatPathFinds(t *testing.T) {
	checkout, err := filepath.Abs("../..")
	must(t, err)
	installed, built := tempFile(t, "waypost", ""), tempFile(t, "waypost", "")
	must(t, os.Chmod(installed, 0o700))
	t.Setenv("PATH", filepath.Dir(installed))
	const temporary, cached = "/tmp/go-build123/b001/exe/waypost", "/home/ada/.cache/go-build/ab/abcd-d/waypost"
	for name, c := range map[string]struct{ executable, folder, want string }{
		"installed":                  {installed, checkout, "waypost"},
		"another build":              {built, checkout, output.ShellWord(built)},
		"a space in its path":        {"/opt/my tools/waypost", checkout, "'/opt/my tools/waypost'"},
		"go run":                     {temporary, checkout, goRun},
		"go run, from the cache":     {cached, checkout, goRun},
		"go run, outside a checkout": {cached, t.TempDir(), cached},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(c.folder)
			if got := commandFor(c.executable); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestRunRefusesTheFolderThatDevServesAndLeavesNoNodeInIt(t *testing.T) {
	t.Parallel()
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "1").ready()
	dev.do("run", "--listen", onTCP).want(exitUnavailable, "in use")
	if datadir.HasIdentity(dev.dir) {
		t.Error("the node that was refused made its files")
	}
}
