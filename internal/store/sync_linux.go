package store

import (
	"os"
	"syscall"
)

// dataFile syncs a file's bytes without its times, which saves a journal commit.
type dataFile struct{ *os.File }

func (f dataFile) Sync() error {
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(f.Fd())))
}
