package main

import (
	"archive/zip"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/devnet"
	"github.com/waypost/waypost/records"
)

// An archive in testdata/folders holds the folders of two members, as one release
// wrote them, and what that release printed. The stale member was down while a
// record was changed and another removed. An archive is never changed: a release
// with a new format adds one.
var newArchive = flag.String("write-folders", "", "write a new archive of data folders to this `file`")

const (
	changedMAC, oldIP, newIP = "02:00:5e:00:00:01", "192.0.2.1", "192.0.2.2"
	removedName              = "gone.example.org"
)

func TestFoldersOfEveryEarlierReleaseOpenWhole(t *testing.T) {
	t.Parallel()
	archives, _ := filepath.Glob("testdata/folders/*.zip")
	if len(archives) == 0 {
		t.Fatal("there is no archive")
	}
	for _, path := range archives {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive, err := zip.OpenReader(path)
			must(t, err)
			defer func() { _ = archive.Close() }()
			dir := t.TempDir()
			must(t, os.CopyFS(dir, archive))
			openFolders(t, dir)
		})
	}
}

func openFolders(t *testing.T, dir string) {
	then := func(name string) ending {
		text, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		return ending{tb: t, stdout: string(text)}
	}
	stale := spawn(t, filepath.Join(dir, "stale"), "run").ready()
	stale.do("get", oldIP).want(exitDone)
	stale.do("get", removedName).want(exitDone)
	staleID := stale.status().PeerID
	stale.kill()

	current := spawn(t, filepath.Join(dir, "current"), "run").ready()
	got, want := current.status(), printed[api.Status](then("status.json"))
	if got.PeerID != want.PeerID || got.Publisher != want.Publisher || got.Overlay != want.Overlay ||
		got.Replicas != want.Replicas || got.Copies != want.Copies ||
		got.Health == waypost.HealthFailing || !slices.Equal(got.Missing, []string{staleID}) {
		t.Errorf("the node is %+v, and was %+v", got, want)
	}
	services := printed[api.Services]
	if got, want := services(current.do("service", "list", "--json")), services(then("services.json")); !reflect.DeepEqual(got, want) {
		t.Errorf("it advertises %+v, not %+v", got, want)
	}

	// Only the tombstones keep the stale member's copies from coming back.
	stale = stale.restart("--join", got.Addrs[0]).ready()
	kept := exported(then("records.jsonl"))
	for _, node := range []*process{current, stale} {
		node.retry("get", oldIP).want(exitNotFound)
		node.retry("get", removedName).want(exitNotFound)
		if got := exported(node.retry("export").want(exitDone)); !reflect.DeepEqual(got, kept) {
			t.Errorf("it holds %+v, not %+v", got, kept)
		}
		for _, record := range kept {
			for _, key := range record.Keys {
				node.retry("get", key.String(), "--scope", record.Scope).want(exitDone, record.ID)
			}
		}
	}
	eventually(t, "both are well", func() bool { return len(current.status().Warnings)+len(stale.status().Warnings) == 0 })
	// The default publisher is derived, and must still be the one that signed.
	stale.retry("rm", newIP).want(exitDone)
}

func exported(e ending) (found []records.Record) {
	for line := range strings.Lines(e.stdout) {
		found = append(found, printed[records.Record](ending{tb: e.tb, stdout: line}))
	}
	slices.SortFunc(found, func(a, b records.Record) int { return strings.Compare(a.ID, b.ID) })
	return found
}

func TestWriteFolders(t *testing.T) {
	if *newArchive == "" {
		t.Skip("-write-folders is not set")
	}
	dir := t.TempDir()
	current := spawn(t, filepath.Join(dir, "current"), "run", "--listen", onTCP, "--overlay", "chord", "--replicas", "2").ready()
	stale := spawn(t, filepath.Join(dir, "stale"), append([]string{"run"}, current.joinFlags("--listen", onTCP)...)...).ready()
	current.do("import", tempFile(t, "sample.jsonl", string(devnet.Sample)), "--source", "sample").want(exitDone)
	current.do("put", changedMAC, oldIP).want(exitDone)
	current.do("put", removedName, "192.0.2.3").want(exitDone)
	current.do("service", "advertise", "printer", "192.0.2.20:631", "--attr", "colour=yes", "--ttl", "10m").want(exitDone)
	stale.kill()
	current.retry("rm", removedName).want(exitDone)

	// A stop moves the log into the tables, and a kill leaves later writes in it.
	current.stop().want(exitDone)
	current = current.restart().ready()
	current.do("put", changedMAC, newIP).want(exitDone)
	current.do("put", "bücher.example", "--scope", "lab", "--id", "shelf", "--attr", "room=Süd", "--ttl", "73000d").want(exitDone)
	for name, args := range map[string][]string{
		"status.json": {"status", "--json"}, "services.json": {"service", "list", "--json"}, "records.jsonl": {"export"},
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(current.do(args...).want(exitDone).stdout), 0o600))
	}
	current.kill()
	for _, node := range []*process{current, stale} {
		must(t, os.Remove(filepath.Join(node.dir, "control.sock")))
	}
	file, err := os.OpenFile(*newArchive, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	archive := zip.NewWriter(file)
	must(t, archive.AddFS(os.DirFS(dir)))
	must(t, archive.Close())
	must(t, file.Close())
}
