package waypost_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/waypost/waypost"
)

func TestFolderRemembersTheSiteTheMirrorAndItsHistory(t *testing.T) {
	dir, key := t.TempDir(), keyOf("10.0.0.1")
	node := start(t, waypost.Config{DataDir: dir, Site: "Zürich"})
	store(t, node, "", "first.example.org", "10.0.0.1")
	_, err := node.Remove(t.Context(), waypost.Selection{Key: key})
	must(t, err)
	_, err = node.History(t.Context(), "", key) // which waits for the mirror to have that
	must(t, errors.Join(err, node.Close()))

	node = start(t, waypost.Config{DataDir: dir})
	history, err := node.History(t.Context(), "", key)
	if status := node.Status(); err != nil || status.Site != "Zürich" || status.Mirror == nil || len(history.Periods) != 1 || !history.Complete {
		t.Fatalf("after a restart it has %+v and %+v: %v", status, history, err)
	}
	must(t, node.Close())

	must(t, start(t, waypost.Config{DataDir: dir, Mirror: new(false)}).Close())
	node = start(t, waypost.Config{DataDir: dir})
	if status := node.Status(); status.Site != "Zürich" || status.Mirror != nil {
		t.Fatalf("with the mirror turned off it has %+v", status)
	}
	must(t, node.Close())

	// Writes may have been taken while the mirror was off.
	history, err = start(t, waypost.Config{DataDir: dir, Mirror: new(true)}).History(t.Context(), "", key)
	if err != nil || len(history.Periods) != 1 || len(history.Gaps) != 1 {
		t.Errorf("with the mirror on again it has %+v: %v", history, err)
	}
}

func TestDamagedMirrorIsKeptAsideAndFilledAgain(t *testing.T) {
	dir := t.TempDir()
	node := start(t, waypost.Config{DataDir: dir, Site: "west"})
	store(t, node, "", "10.0.0.1")
	must(t, node.Close())
	must(t, os.WriteFile(filepath.Join(dir, "mirror", "tables"), []byte("not a store"), 0o600))
	if status := start(t, waypost.Config{DataDir: dir}).Status(); status.Mirror.Records != 1 || len(status.Warnings) != 1 {
		t.Errorf("got %+v with the mirror %+v", status, status.Mirror)
	}
}

func TestWatcherWithNoMirrorLeavesNothingBehindAndCloseEndsItsWait(t *testing.T) {
	dir := t.TempDir()
	node := start(t, waypost.Config{DataDir: dir})
	store(t, node, "", "before.example.org")
	_, err := node.Watch(t.Context(), everything, time.Now().Add(-time.Hour))
	wantKind(t, err, waypost.ErrUnavailable, "Config.Mirror")
	watcher, err := node.Watch(t.Context(), everything, time.Time{})
	must(t, err)

	// A wait that is given up loses nothing.
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = node.Remove(t.Context(), waypost.Selection{Key: keyOf("before.example.org")})
	must(t, err)
	_, err = watcher.Next(ended)
	wantKind(t, err, context.Canceled, "")
	change, err := watcher.Next(t.Context())
	if err != nil || change.Event != waypost.EventRemoved || len(change.Record.Keys) != 1 || change.Writer != node.Status().PeerID || node.Status().Mirror != nil {
		t.Fatalf("got %+v: %v", change, err)
	}

	go watcher.Close()
	_, err = watcher.Next(t.Context())
	wantKind(t, err, waypost.ErrUnavailable, "closed")
	must(t, node.Close())
	if _, err := os.Stat(filepath.Join(dir, "scratch")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the watcher's mirror is still there: %v", err)
	}
}

func TestTrustAlsoHidesRecordsFromMirrorsHistoriesAndWatchers(t *testing.T) {
	secret := waypost.NewSecret()
	ours := start(t, waypost.Config{Secret: secret, Site: "west", PublisherSecret: waypost.NewSecret()})
	theirs := start(t, waypost.Config{Secret: secret, Join: ours.Status().Addrs})
	strict := start(t, waypost.Config{Secret: secret, Join: ours.Status().Addrs, Site: "east", Trust: []string{ours.Status().Publisher}})
	watcher, err := strict.Watch(t.Context(), everything, time.Time{})
	must(t, err)
	defer watcher.Close()
	store(t, theirs, "", "02:00:00:00:00:01", "10.0.0.1")
	store(t, ours, "", "02:00:00:00:00:02", "10.0.0.1")
	change, errWatch := watcher.Next(t.Context())
	history, errHistory := strict.History(t.Context(), "", keyOf("10.0.0.1"))
	answer, errGet := strict.Get(t.Context(), waypost.Query{Key: keyOf("10.0.0.1"), Recent: true})
	list, errConflicts := strict.Conflicts(t.Context(), everything)
	must(t, errors.Join(errWatch, errHistory, errGet, errConflicts))
	if change.Writer != ours.Status().PeerID || len(history.Periods) != 1 || len(answer.Records) != 1 || len(list.Conflicts) > 0 {
		t.Errorf("got %+v, %+v, %+v and %+v", change, history, answer, list)
	}
}
