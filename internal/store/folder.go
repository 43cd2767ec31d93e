package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// The files of a store. The format file is plain text, so that every release
// can read it whatever becomes of the others.
const (
	formatFile = "format"
	tablesFile = "tables"
	logFile    = "log"

	format     = 1
	formatLine = "waypost store %d\n"
	asideMark  = ".damaged-"
)

// prepare makes sure that dir holds a store of this format.
func prepare(dir string) error {
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(files) == 0 {
		return create(dir)
	}
	text, err := os.ReadFile(filepath.Join(dir, formatFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var found int
	if _, err := fmt.Sscanf(string(text), formatLine, &found); err != nil || found < format {
		return fmt.Errorf("%w: its format file is missing or unreadable", ErrDamaged)
	}
	if found > format {
		return fmt.Errorf("%w: it has format %d and this release reads format %d. Upgrade waypost", ErrNewer, found, format)
	}
	for _, name := range []string{tablesFile, logFile} {
		if _, err := os.Stat(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%w: its file %q is missing", ErrDamaged, name)
		}
	}
	return nil
}

// create builds a store beside dir and renames it, so that a crash cannot leave
// half of one, which would look like damage.
func create(dir string) error {
	draft := dir + ".new"
	if err := errors.Join(os.RemoveAll(draft), os.MkdirAll(draft, 0o700)); err != nil {
		return err
	}
	err := errors.Join(
		createBase(filepath.Join(draft, tablesFile)),
		createLog(filepath.Join(draft, logFile)),
		WriteFile(filepath.Join(draft, formatFile), fmt.Appendf(nil, formatLine, format)),
	)
	if err != nil {
		return errors.Join(err, os.RemoveAll(draft))
	}
	if err := os.Remove(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return rename(draft, dir)
}

func keepAside(dir string, damage error) error {
	aside := dir + asideMark + time.Now().UTC().Format("20060102T150405.000000")
	if err := rename(dir, aside); err != nil {
		return fmt.Errorf("%s: %w. It could not be kept aside (%w): move it away yourself", dir, damage, err)
	}
	return fmt.Errorf("%w. It is kept aside as %s. Restore a backup, or start again with an empty store, which the other nodes refill",
		damage, aside)
}

// KeptAside lists the damaged stores that [Open] has moved away from dir.
func KeptAside(dir string) []string {
	parent, name := filepath.Split(filepath.Clean(dir))
	files, _ := os.ReadDir(filepath.Clean(parent))
	var aside []string
	for _, file := range files {
		if strings.HasPrefix(file.Name(), name+asideMark) {
			aside = append(aside, filepath.Join(parent, file.Name()))
		}
	}
	return aside
}

// WriteFile replaces a small private file. After a crash it has either its old
// bytes or the new ones.
func WriteFile(path string, data []byte) error {
	draft := path + ".new"
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return markFull(err)
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return markFull(errors.Join(err, os.Remove(draft)))
	}
	return rename(draft, path)
}

func rename(from, to string) error {
	if err := os.Rename(from, to); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a folder.
	}
	parent, err := os.Open(filepath.Dir(to))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// noRoom are the system's ways to say that a file cannot grow.
func noRoom() []syscall.Errno {
	if runtime.GOOS == "windows" {
		const handleDiskFull, diskFull = 39, 112
		return []syscall.Errno{handleDiskFull, diskFull}
	}
	return []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG}
}

func markFull(err error) error {
	if errors.Is(err, ErrFull) {
		return err
	}
	for _, errno := range noRoom() {
		// bbolt passes on only the text of an error in growing its file.
		if errors.Is(err, errno) || strings.HasSuffix(err.Error(), errno.Error()) {
			return fmt.Errorf("%w (%w): free some space and try again", ErrFull, err)
		}
	}
	return err
}
