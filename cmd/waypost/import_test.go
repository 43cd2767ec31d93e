package main

import (
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/records"
)

const importedTable = "Hostname;IP Address;MAC;Note\nnas.example.org;192.0.2.1;00-11-32-04-5E-F0;=1+1\nbad;192.0.2.300;;\ncam;192.0.2.2;;\x1b[2J\n"

// recordLines reads one record a line, sorted, without what the node sets.
func recordLines(t *testing.T, text string) (found []records.Record) {
	t.Helper()
	for line := range strings.Lines(text) {
		var r records.Record
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		r.Version, r.Publisher = 0, ""
		found = append(found, r)
	}
	slices.SortFunc(found, func(a, b records.Record) int { return strings.Compare(a.Source+a.ID, b.Source+b.ID) })
	return found
}

func TestDryRunNeedsNoNode(t *testing.T) {
	e := invoke(t, importedTable, "import", "-", "--dry-run", "--data", t.TempDir()).want(exitDone, "line 3: skipped", "would import 2 records")
	if found := recordLines(t, e.stdout); len(found) != 2 || found[0].Source != "csv" || strings.Contains(e.stdout, "version") {
		t.Errorf("it printed %s", e.stdout)
	}
}

func TestImportAndExportRefuseBadInputBeforeLookingForANode(t *testing.T) {
	dir, good := t.TempDir(), tempFile(t, "good.csv", importedTable)
	for words, args := range map[string][]string{
		"an argument is missing": {"import"},
		"cannot read":            {"import", good, good + ".missing"},
		"it is a folder":         {"import", dir},
		"not a format":           {"import", good, "--format", "excel"},
		"use a key type":         {"import", good, "--map", "Note=colour"},
		"standard input":         {"import", "-", "--watch"},
		"others' records":        {"import", good, good, "--watch", "--source", "s"},
		"no row is recognisable": {"import", "--dry-run", tempFile(t, "letter.txt", "Dear Sir\n")},
		"not an export format":   {"export", "--format", "xml"},
	} {
		invoke(t, "", append(args, "--data", dir)...).want(exitBadInput, words)
	}
	invoke(t, "", "import", good, "--data", dir).want(exitUnavailable, "waypost run")
	if e := invoke(t, "", "export", "--format", "csv", "--data", dir).want(exitUnavailable, "waypost run"); e.stdout != "" {
		t.Errorf("with no node, export printed %q", e.stdout)
	}
}

func TestExportRestoresAnImportInAnEmptyNetwork(t *testing.T) {
	t.Parallel()
	from, table := startNode(t), tempFile(t, "devices.csv", importedTable)
	for range 2 {
		result := printed[output.ImportResult](from.do("import", table, "--json").want(exitDone))
		if result.Imported != 2 || len(result.Skipped) != 1 || result.Skipped[0].Line != 3 {
			t.Fatalf("%+v", result)
		}
	}
	invoke(t, "192.0.2.9 nas.example.org\n", "import", "-", "--data", from.dir, "--scope", "lab", "--ttl", "1d").want(exitDone, "imported 1 record")
	from.do("put", "192.0.2.3", "nas.example.org").want(exitDone)
	backup := from.do("export").want(exitDone).stdout
	want := recordLines(t, backup)
	if len(want) != 4 {
		t.Fatalf("importing twice should update, and sources should keep apart:\n%s", backup)
	}

	to := startNode(t)
	to.do("import", tempFile(t, "backup", backup)).want(exitDone, "imported 4 records")
	if got := recordLines(t, to.do("export").want(exitDone).stdout); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	if e := to.do("export", "--format", "hosts", "--scope", "lab").want(exitDone); e.stdout != "192.0.2.9\tnas.example.org\n" {
		t.Errorf("the scope's hosts are %q", e.stdout)
	}
	if e := to.do("export", "--format", "csv").want(exitDone, "'=1+1"); strings.Contains(e.stdout, "\x1b") {
		t.Errorf("an escape code is in %q", e.stdout)
	}
	to.do("import", tempFile(t, "binary", strings.Repeat("\x00\x01\x02", 100)), table).want(exitBadInput, "it is binary", "2 records were stored")
}

func TestWatchRemovesWhatLeftAReplacedFile(t *testing.T) {
	t.Parallel()
	node, path := startNode(t), tempFile(t, "leases", "0 02:00:00:00:00:01 192.0.2.1 a *\n0 02:00:00:00:00:02 192.0.2.2 b *\n")
	node.do("put", "02:00:00:00:00:02", "192.0.2.20").want(exitDone)
	watch := spawn(t, node.dir, "import", "--watch", path)
	watch.awaitOutput("watching")
	if err := os.Rename(tempFile(t, "next", "0 02:00:00:00:00:01 192.0.2.3 a *\n"), path); err != nil {
		t.Fatal(err)
	}
	watch.awaitOutput("removed 1")
	for address, code := range map[string]int{"192.0.2.1": exitNotFound, "192.0.2.2": exitNotFound, "192.0.2.3": exitDone, "192.0.2.20": exitDone} {
		node.do("get", address).want(code)
	}
	watch.stop().want(exitDone)
}
