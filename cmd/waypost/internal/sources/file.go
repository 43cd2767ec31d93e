package sources

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

// StandardInput is the path that stands for File.Stdin.
const StandardInput = "-"

// File is one input and how to read it.
type File struct {
	Path    string
	Stdin   io.Reader
	Options importer.Options
	// Node is the peer ID that begins the default source, if there is a node.
	Node string
	// Progress, if not nil, is told how far each stage has come. A stream of
	// unknown size has a total of zero.
	Progress func(stage string, done, total int)
}

// Name is what to call the file in a message.
func (f File) Name() string {
	if f.Path == StandardInput {
		return "standard input"
	}
	return f.Path
}

func (f File) unreadable(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return errkind.Invalid("cannot read %s: %w", f.Name(), err)
}

// Check finds bad options and a wrong path, and reads nothing.
func (f File) Check() error {
	if _, err := importer.Read(strings.NewReader(""), f.Options, nil); !errors.Is(err, importer.ErrEmpty) {
		return err
	}
	if f.Path == StandardInput {
		return nil
	}
	info, err := os.Stat(f.Path)
	if err == nil && info.IsDir() {
		err = errors.New("it is a folder: name the files in it")
	}
	if err != nil {
		return f.unreadable(err)
	}
	return nil
}

// Read calls emit with each record. Its errors name the file, except those of emit.
func (f File) Read(emit func(records.Record) error) (report importer.Report, err error) {
	progress := f.Progress
	if progress == nil {
		progress = func(string, int, int) {}
	}
	input := &meter{Reader: f.Stdin, progress: progress}
	var parts []*os.File
	if f.Path != StandardInput {
		if parts, err = openParts(f.Path); err != nil {
			return report, f.unreadable(err)
		}
		defer closeAll(parts)
		input.Reader, input.size = join(parts)
	}
	opts := f.Options
	opts.DefaultSource = f.source
	opts.Progress = func(done, total int) { progress("importing", done, total) }
	var emitErr error
	report, err = importer.Read(input, opts, func(r records.Record) error {
		emitErr = emit(r)
		return emitErr
	})
	for _, notes := range [][]importer.Note{report.Skipped, report.Warnings} {
		for i := range notes {
			notes[i].Reason = wording.Text(notes[i].Reason)
		}
	}
	if len(parts) > 1 {
		reason := fmt.Sprintf("Kea keeps older leases in %s, so that was read first, and lines count from its start", parts[0].Name())
		report.Warnings = append(report.Warnings, importer.Note{Line: 1, Reason: reason})
		report.WarningsTotal++
	}
	switch {
	case err == nil, emitErr != nil:
		return report, err
	case errors.Is(err, records.ErrInvalid):
		return report, fmt.Errorf("%s: %w", f.Name(), wording.Error(err))
	}
	return report, f.unreadable(err)
}

// source is the default source. Symbolic links are not resolved, since a link
// that is turned to a newer file still means the same source.
func (f File) source(format importer.Format) string {
	const maxPathBytes, keptBytes = 900, 200
	where := string(format)
	if f.Path != StandardInput {
		where = f.Path
		if abs, err := filepath.Abs(f.Path); err == nil {
			where = abs
		}
	}
	if strings.ToValidUTF8(where, "") != where || strings.ContainsFunc(where, func(r rune) bool { return !strconv.IsPrint(r) }) {
		where = strconv.Quote(where)
	}
	if len(where) > maxPathBytes {
		where = fmt.Sprintf("%x...%s", sha256.Sum256([]byte(where)), strings.ToValidUTF8(where[len(where)-keptBytes:], ""))
	}
	if f.Node == "" {
		return where
	}
	return f.Node + ":" + where
}

// openParts opens the file, after those that belong before it. Kea's hourly
// clean-up moves the leases to PATH.1, merges them into PATH.completed, renames
// that to PATH.2, and leaves only later changes in PATH.
func openParts(path string) (parts []*os.File, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	start := make([]byte, 64)
	n, _ := file.ReadAt(start, 0) // It fails on a pipe, and takes nothing from it.
	if header := string(start[:n]); !strings.HasPrefix(header, "address,hwaddr,client_id,") && !strings.HasPrefix(header, "address,duid,valid_lifetime,") {
		return []*os.File{file}, nil
	}
	for _, suffix := range []string{".completed", ".2", ".1"} {
		older, err := os.Open(path + suffix)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			closeAll(append(parts, file))
			return nil, errors.New("its older leases: " + err.Error())
		}
		if parts = append(parts, older); suffix == ".completed" {
			break
		}
	}
	return append(parts, file), nil
}

func join(parts []*os.File) (all io.Reader, size int64) {
	var readers []io.Reader
	for _, part := range parts {
		if info, err := part.Stat(); err == nil {
			size += info.Size()
		}
		readers = append(readers, part)
	}
	return io.MultiReader(readers...), size
}

// meter reports how much of its input has been read.
type meter struct {
	io.Reader
	progress   func(stage string, done, total int)
	read, size int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.read += int64(n)
	if m.size > 0 {
		m.progress("reading", int(m.read>>10), int(m.size>>10))
	} else if m.read >= 1<<20 { // A bar would get in the way of someone who is pasting.
		m.progress(fmt.Sprintf("read %d MiB", m.read>>20), 0, 0)
	}
	return n, err
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close() // They were only read.
	}
}
