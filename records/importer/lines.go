package importer

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	// maxLineBytes also bounds a row that spans lines. The largest record
	// takes 384 KiB as JSON.
	maxLineBytes = 1 << 20
	headBytes    = 256 << 10
	headLines    = 4096
)

// lines is the one place where input becomes text: UTF-8, with no line ends.
type lines struct {
	scanner *bufio.Scanner
	scanned int
	ended   bool
	err     error

	// head is the start of the input, for detection. next returns it too.
	head []string
	// ahead is a stack of the lines that were read ahead or given back.
	ahead []string
	// number is that of the line that next last returned.
	number int

	// guessed is the first line that was not UTF-8, and foreign the first
	// that was not Windows-1252 either.
	guessed, foreign int
}

func openLines(r io.Reader, encoding string) (*lines, error) {
	text, err := decode(r, encoding)
	if err != nil {
		return nil, err
	}
	in := &lines{scanner: bufio.NewScanner(text)}
	in.scanner.Buffer(make([]byte, 64<<10), maxLineBytes)
	in.scanner.Split(in.split)
	for size := 0; size < headBytes && len(in.head) < headLines; {
		line, ok := in.scan()
		if !ok {
			break
		}
		in.head = append(in.head, line)
		size += len(line)
	}
	in.ahead = slices.Clone(in.head)
	slices.Reverse(in.ahead)
	return in, in.err
}

// split ends a line at LF, CR, CRLF, or the CRCRLF of text converted twice.
func (in *lines) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	if i < 0 {
		// Half a line before a read error is not a row.
		if atEOF && len(data) > 0 && in.scanner.Err() == nil {
			return len(data), data, nil
		}
		return 0, nil, nil
	}
	for _, end := range []string{"\n", "\r\n", "\r\r\n"} {
		if bytes.HasPrefix(data[i:], []byte(end)) {
			return i + len(end), data[:i], nil
		}
	}
	if !atEOF && len(data)-i < len("\r\r\n") {
		return 0, nil, nil
	}
	return i + 1, data[:i], nil
}

func (in *lines) scan() (string, bool) {
	if in.ended || !in.scanner.Scan() {
		in.ended, in.err = true, in.scanner.Err()
		if errors.Is(in.err, bufio.ErrTooLong) {
			in.err = errkind.Invalid("line %d is longer than 1 MiB, which no row needs", in.scanned+1)
		}
		return "", false
	}
	in.scanned++
	// Files that were joined have marks inside, and DOS ends a file with ^Z.
	line := strings.TrimSuffix(strings.TrimPrefix(in.scanner.Text(), "\ufeff"), "\x1a")
	line = strings.ReplaceAll(line, "\x00", "")
	if !utf8.ValidString(line) {
		var western bool
		line, western = fromWindows1252(line)
		if in.guessed == 0 {
			in.guessed = in.scanned
		}
		if in.foreign == 0 && !western {
			in.foreign = in.scanned
		}
	}
	return line, true
}

func (in *lines) next() (line string, ok bool) {
	if n := len(in.ahead); n > 0 {
		line, ok, in.ahead = in.ahead[n-1], true, in.ahead[:n-1]
	} else {
		line, ok = in.scan()
	}
	if ok {
		in.number++
	}
	return line, ok
}

// giveBack undoes the calls of next that returned these lines.
func (in *lines) giveBack(taken ...string) {
	for _, line := range slices.Backward(taken) {
		in.ahead = append(in.ahead, line)
		in.number--
	}
}

// lineStream feeds a decoder one line at a time, so that the line number stays
// true, and stops it from gathering a value of any size.
type lineStream struct {
	job   *job
	rest  string
	taken int // since the decoder last finished something
}

func (s *lineStream) Read(p []byte) (int, error) {
	if s.rest == "" {
		line, ok := s.job.next()
		if !ok {
			return 0, io.EOF
		}
		s.rest = line + "\n"
	}
	n := copy(p, s.rest)
	s.rest = s.rest[n:]
	if s.taken += n; s.taken > 2*maxLineBytes {
		s.job.fail(errkind.Invalid("line %d: one value is longer than 2 MiB, which no row needs", s.job.in.number))
		return 0, s.job.err
	}
	return n, nil
}

// terminalCode is a colour, or a router's pager with the backspaces that erase it.
var terminalCode = regexp.MustCompile("\x1b\\[[0-9;]*[mK]|[ <]*--+ ?More ?--+[ >\b]*")

// plain undoes what copying from a terminal or a web page does to a line.
func plain(line string) string {
	if strings.Contains(line, "\x1b") || strings.Contains(line, "More") {
		line = terminalCode.ReplaceAllString(line, "")
	}
	return strings.ReplaceAll(line, "\u00a0", " ")
}

// quote makes input safe to print: escaped, and short however long it was.
func quote(s string) string {
	const shown = 60
	if len(s) > shown {
		return strconv.Quote(strings.ToValidUTF8(s[:shown], "")) + "..."
	}
	return strconv.Quote(s)
}
