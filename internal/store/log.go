package store

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
)

// The log is a run of frames, of which the first is empty:
//
//	frame:  mark (8 bytes), length (4), changes, CRC-32C of all these (4)
//	change: table (1), key length, value length plus one or zero to delete (uvarints), key, value
//
// The file is reused, because overwriting syncs faster than growing. A random
// mark, new at each reuse, tells current frames from old ones, and from values
// that were made to look like frames.
const (
	markSize   = 8
	frameHead  = markSize + 4
	emptyFrame = frameHead + crc32.Size
	maxChanges = 1 << 30
	logGrowth  = 256 << 10
	reserved   = 4 * logGrowth
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	zeros      [logGrowth]byte
)

// File is what a log is written to.
type File interface {
	io.WriterAt
	io.Closer
	Sync() error
}

type writeLog struct {
	file      File
	mark      [markSize]byte
	end, size int64
}

func createLog(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	l := writeLog{file: dataFile{file}}
	return errors.Join(l.reset(), l.close())
}

// openLog applies the log's changes to recent.
func openLog(path string, recent *snapshot) (*writeLog, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	l, err := replay(data, recent)
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	l.file = dataFile{file}
	return l, nil
}

// replay applies the changes in a log's bytes to recent. The log that it returns has no file yet.
func replay(data []byte, recent *snapshot) (*writeLog, error) {
	l := &writeLog{size: int64(len(data))}
	copy(l.mark[:], data)
	for {
		changes, ok := l.frameAt(data[l.end:])
		if !ok {
			break
		}
		if !applyChanges(changes, recent) {
			return nil, fmt.Errorf("%w: the log has a malformed write at byte %d", ErrDamaged, l.end)
		}
		l.end += int64(emptyFrame + len(changes))
	}
	// A crash can tear the last frame, which nobody was promised. It cannot
	// leave another after it.
	if rest := data[min(l.end+1, l.size):]; l.end == 0 || bytes.Contains(rest, l.mark[:]) {
		return nil, fmt.Errorf("%w: the log fails its checksum at byte %d", ErrDamaged, l.end)
	}
	return l, nil
}

func (l *writeLog) frameAt(data []byte) (changes []byte, ok bool) {
	if len(data) < emptyFrame || !bytes.HasPrefix(data, l.mark[:]) {
		return nil, false
	}
	length := binary.BigEndian.Uint32(data[markSize:])
	if int64(length) > int64(len(data)-emptyFrame) {
		return nil, false
	}
	end := frameHead + int(length)
	return data[frameHead:end], binary.BigEndian.Uint32(data[end:]) == crc32.Checksum(data[:end], castagnoli)
}

// begin starts a frame in a spare buffer. Changes are appended to it.
func (l *writeLog) begin(spare []byte) []byte {
	return binary.BigEndian.AppendUint32(append(spare[:0], l.mark[:]...), 0)
}

// seal gives a frame its length and checksum.
func seal(frame []byte) []byte {
	binary.BigEndian.PutUint32(frame[markSize:], uint32(len(frame)-frameHead))
	return binary.BigEndian.AppendUint32(frame, crc32.Checksum(frame, castagnoli))
}

func (l *writeLog) used() int64 { return l.end - emptyFrame }

func (l *writeLog) append(frame []byte) error {
	if changes := len(frame) - frameHead; changes > maxChanges {
		return fmt.Errorf("cannot write %d bytes at once: the limit is %d", changes, maxChanges)
	}
	data := seal(frame)
	end := l.end + int64(len(data))
	if end > l.size {
		// Growing ahead only saves time, so the frame may fit where this does not.
		grown, _ := l.file.WriteAt(zeros[:], end)
		l.size = end + int64(grown)
	}
	if err := l.write(data, l.end); err != nil {
		// A write that was reported as failed must not come back at a restart.
		_ = l.write(make([]byte, markSize), l.end)
		return err
	}
	l.end = end
	return nil
}

// reserve makes sure that the file has room for reserved more bytes.
func (l *writeLog) reserve() error {
	for at := l.end; at < l.end+reserved; at += logGrowth {
		if _, err := l.file.WriteAt(zeros[:], at); err != nil {
			return err
		}
	}
	l.size = max(l.size, l.end+reserved)
	return l.file.Sync()
}

// reset empties the log. After a failure, only reset may be called.
func (l *writeLog) reset() error {
	_, _ = rand.Read(l.mark[:])
	if err := l.write(seal(l.begin(nil)), 0); err != nil {
		return err
	}
	l.end = emptyFrame
	return nil
}

func (l *writeLog) write(data []byte, at int64) error {
	if _, err := l.file.WriteAt(data, at); err != nil {
		return err
	}
	return l.file.Sync()
}

func (l *writeLog) close() error { return l.file.Close() }

func appendChange(changes []byte, t Table, e *entry) []byte {
	length := uint64(len(e.value)) + 1
	if e.value == nil {
		length = 0
	}
	changes = binary.AppendUvarint(append(changes, byte(t)), uint64(len(e.key)))
	return append(append(binary.AppendUvarint(changes, length), e.key...), e.value...)
}

func applyChanges(changes []byte, recent *snapshot) bool {
	for in := bytes.NewBuffer(changes); in.Len() > 0; {
		t := Table(in.Next(1)[0])
		keyLength, keyErr := binary.ReadUvarint(in)
		length, err := binary.ReadUvarint(in)
		if keyErr != nil || err != nil || t >= tables || keyLength > MaxKey || length > MaxValue+1 ||
			keyLength+max(length, 1)-1 > uint64(in.Len()) {
			return false
		}
		if key := in.Next(int(keyLength)); length == 0 {
			recent[t] = recent[t].with(deletion(key))
		} else {
			recent[t] = recent[t].with(newEntry(key, in.Next(int(length-1))))
		}
	}
	return true
}
