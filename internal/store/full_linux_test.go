package store

import (
	"errors"
	"path/filepath"
	"syscall"
	"testing"
)

func TestTablesThatCannotGrowFailTheWriteUntilThereIsRoom(t *testing.T) {
	d := openDisk(t, filepath.Join(t.TempDir(), "store"))
	d.logLimit = 100 << 10
	var roomy syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &roomy))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: roomy.Max}))
	held, err := 0, fill(d, 0, 100)
	for ; err == nil && held < 10_000; err = fill(d, held, 100) {
		held += 100
	}
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &roomy))
	if !errors.Is(err, ErrFull) {
		t.Fatalf("after %d entries: got %v, want ErrFull", held, err)
	}
	wantCount(t, d, held)
	wantCount(t, openDisk(t, crashCopy(t, d.dir)), held)
	must(t, fill(d, held, 100))
	wantCount(t, openDisk(t, crashCopy(t, d.dir)), held+100)
}
