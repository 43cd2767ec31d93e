package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// crashCopy returns a copy of a store's files as a crash would leave them.
func crashCopy(t *testing.T, dir string) string {
	t.Helper()
	to := filepath.Join(t.TempDir(), "store")
	must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

func count(s Reader) (n int, err error) {
	err = s.Scan(Copies, nil, nil, func(_, _ []byte) bool { n++; return true })
	return n, err
}

func wantCount(t *testing.T, s Reader, want int) {
	t.Helper()
	if got, err := count(s); got != want || err != nil {
		t.Fatalf("the store has %d entries (%v), want %d", got, err, want)
	}
}

func edit(t *testing.T, path string, change func([]byte) []byte) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	data = change(data)
	must(t, os.WriteFile(path, data, 0o600))
	return data
}

func TestEveryAcknowledgedWriteSurvivesACrash(t *testing.T) {
	const seed = 2
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	rng, m := rand.New(rand.NewPCG(seed, 0)), model{}
	for step := range 100 {
		d.logLimit = 400
		var err error
		if m, err = m.shuffle(d, rng); err == nil && step%7 == 0 {
			if step%2 == 0 { // between filling the tables and emptying the log
				must(t, d.tables.absorb(&d.recent.Load().logged))
			}
			d = openDisk(t, crashCopy(t, d.dir))
			err = m.compare(d, "", "")
		}
		if err != nil {
			t.Fatalf("seed %d, step %d: %v", seed, step, err)
		}
	}
}

func TestTornLastWriteIsDroppedWhole(t *testing.T) {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	must(t, errors.Join(fill(d, 0, 5), fill(d, 5, 5)))
	dir := crashCopy(t, d.dir)
	edit(t, filepath.Join(dir, logFile), func(log []byte) []byte { return log[:d.log.end-300] })
	d = openDisk(t, dir)
	wantCount(t, d, 5)
	must(t, fill(d, 20, 1))
	wantCount(t, openDisk(t, crashCopy(t, dir)), 6)
}

func TestReadsSeeWholeUpdatesWhileTheLogIsMoved(t *testing.T) {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	d.logLimit = 2000
	const group, groups = 5, 40
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() {
		for last := 0; last < group*groups && !t.Failed(); {
			n, err := count(d)
			if err != nil || n%group != 0 || n < last {
				t.Errorf("read %d entries after %d: %v", n, last, err)
			}
			last = n
		}
	})
	for i := range groups {
		must(t, fill(d, i*group, group))
	}
}

func TestReadDoesNotWaitForAnUpdate(t *testing.T) {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	must(t, d.Update(func(tx Tx) error {
		must(t, tx.Put(Copies, []byte("key"), nil))
		wantCount(t, d, 0)
		return nil
	}))
	wantCount(t, d, 1)
}

// fullDisk takes a write and then fails to sync it, as delayed allocation does.
type fullDisk struct{ File }

func (fullDisk) Sync() error { return syscall.ENOSPC }

func TestFullDiskFailsTheWriteAndLeavesTheStoreWhole(t *testing.T) {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	must(t, fill(d, 0, 500))
	roomy := d.log.file
	for _, d.logLimit = range []int64{logLimit, 1} { // while appending, and while emptying the log
		held, _ := count(d)
		d.log.file = fullDisk{roomy}
		if err := fill(d, held, 10); !errors.Is(err, ErrFull) {
			t.Fatalf("got %v, want ErrFull", err)
		}
		wantCount(t, d, held)
		wantCount(t, openDisk(t, crashCopy(t, d.dir)), held)
		d.log.file = roomy
		must(t, fill(d, held, 10))
		wantCount(t, openDisk(t, crashCopy(t, d.dir)), held+10)
	}
}

func TestNewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	dir := crashCopy(t, openDisk(t, filepath.Join(t.TempDir(), "store")).dir)
	must(t, WriteFile(filepath.Join(dir, formatFile), fmt.Appendf(nil, formatLine, format+1)))
	if _, err := Open(dir); !errors.Is(err, ErrNewer) || KeptAside(dir) != nil {
		t.Fatalf("got %v and %q kept aside, want ErrNewer and none", err, KeptAside(dir))
	}
}

// sample returns a store with 100 entries in its tables and 20 in its log.
func sample(t *testing.T) string {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	d.tables.db.AllocSize = 0
	must(t, errors.Join(fill(d, 0, 100), d.checkpoint(), fill(d, 100, 10), fill(d, 110, 10)))
	return d.dir
}

func TestDamagedStoreIsReportedAndKeptAside(t *testing.T) {
	sound := sample(t)
	flip := func(data []byte) []byte { data[100] ^= 1; return data }
	for _, damage := range []struct {
		file   string
		change func([]byte) []byte
	}{
		{logFile, flip},
		{logFile, func([]byte) []byte { return nil }},
		{formatFile, func([]byte) []byte { return []byte("?") }},
		{tablesFile, func([]byte) []byte { return nil }},
		{tablesFile, func(data []byte) []byte { return data[:len(data)/2] }},
		{tablesFile, func(data []byte) []byte { return bytes.Repeat([]byte("junk"), len(data)/4) }},
		{tablesFile, func(data []byte) []byte { flip(data[bytes.Index(data, randomKey(7)):]); return data }},
	} {
		dir := crashCopy(t, sound)
		damaged := edit(t, filepath.Join(dir, damage.file), damage.change)
		if _, err := Open(dir); !errors.Is(err, ErrDamaged) || len(KeptAside(dir)) != 1 {
			t.Fatalf("%s: got %v and %q kept aside, want ErrDamaged and one", damage.file, err, KeptAside(dir))
		}
		wantCount(t, openDisk(t, dir), 0)
		if kept, err := os.ReadFile(filepath.Join(KeptAside(dir)[0], damage.file)); !bytes.Equal(kept, damaged) {
			t.Fatalf("%s was not kept as it was: %v", damage.file, err)
		}
	}
}

func TestDamageToAnyPageIsHarmlessOrReported(t *testing.T) {
	const seed = 3
	sound, rng, page := sample(t), rand.New(rand.NewPCG(seed, 0)), os.Getpagesize()
	for round := range 100 {
		dir := crashCopy(t, sound)
		edit(t, filepath.Join(dir, tablesFile), func(data []byte) []byte {
			data[rng.IntN(len(data)/page)*page+rng.IntN(64)] ^= 1 << rng.IntN(8)
			return data
		})
		d, err := Open(dir)
		if errors.Is(err, ErrDamaged) {
			continue
		}
		must(t, err)
		if n, err := count(d); errors.Join(err, d.Close()) != nil || n != 120 {
			t.Fatalf("seed %d, round %d: the store opened with %d entries: %v", seed, round, n, err)
		}
	}
}

func TestDamageWhileOpenStopsWrites(t *testing.T) {
	d := openDisk(t, crashCopy(t, sample(t)))
	path := filepath.Join(d.dir, tablesFile)
	data, err := os.ReadFile(path)
	must(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt([]byte("rot"), int64(bytes.Index(data, randomKey(7))+100))
	must(t, errors.Join(err, file.Close()))
	if _, err := count(d); !errors.Is(err, ErrDamaged) {
		t.Fatalf("scan: got %v, want ErrDamaged", err)
	}
	if err := fill(d, 500, 1); !errors.Is(err, ErrDamaged) {
		t.Fatalf("write: got %v, want ErrDamaged", err)
	}
}
