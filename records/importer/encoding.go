package importer

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/waypost/waypost/internal/errkind"
)

const sniffBytes = 1024

// Longer marks come first, since UTF-32's starts with UTF-16's.
var byteOrderMarks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{"\xef\xbb\xbf", encoding.Nop},
}

var containers = []struct{ magic, advice string }{
	{"PK\x03\x04", "it is a binary workbook or zip archive: save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "it is a binary workbook: save the sheet as CSV"},
	{"\x1f\x8b", "it is binary, compressed with gzip: unpack it first"},
}

// decode returns r as UTF-8 where the encoding is marked or named, and
// otherwise as it is. It refuses what is not text.
func decode(r io.Reader, name string) (io.Reader, error) {
	enc, err := namedEncoding(name)
	if err != nil {
		return nil, err
	}
	raw := bufio.NewReader(r)
	start, err := raw.Peek(sniffBytes)
	var rest io.Reader = raw
	if errors.Is(err, io.EOF) {
		rest = bytes.NewReader(start) // A terminal would wait for a second end of input.
	} else if err != nil {
		return nil, err
	}
	for _, c := range containers {
		if bytes.HasPrefix(start, []byte(c.magic)) {
			return nil, errkind.Invalid("%s", c.advice)
		}
	}
	if marked := markedEncoding(start); marked != nil {
		enc = marked
	}
	if text, _ := enc.NewDecoder().Bytes(start); isBinary(text) {
		return nil, errkind.Invalid("it is binary, not text")
	}
	if enc == encoding.Nop {
		return rest, nil
	}
	return enc.NewDecoder().Reader(rest), nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return encoding.Nop, nil
	}
	windows := map[string]string{"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}
	if label, ok := windows[strings.ToLower(name)]; ok {
		name = label
	}
	if enc, err := htmlindex.Get(name); err == nil {
		return enc, nil
	}
	if enc, err := ianaindex.IANA.Encoding(name); err == nil && enc != nil {
		return enc, nil
	}
	return nil, errkind.Invalid("%s is not an encoding: use a name such as windows-1250, windows-1251, cp850, gbk, shift_jis or euc-kr", quote(name))
}

func markedEncoding(start []byte) encoding.Encoding {
	for _, m := range byteOrderMarks {
		if bytes.HasPrefix(start, []byte(m.mark)) {
			return m.encoding
		}
	}
	// Without a mark, UTF-16 shows as a zero beside each ASCII character.
	var zeros [2]int
	for i, c := range start {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch most, few := len(start)*3/8, len(start)/32; {
	case zeros[1] > most && zeros[0] <= few:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case zeros[0] > most && zeros[1] <= few:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// isBinary allows the stray control characters that text files do have.
func isBinary(text []byte) bool {
	controls := 0
	for _, c := range text {
		if c < ' ' && strings.IndexByte("\b\t\n\r\f\x1a\x1b", c) < 0 {
			controls++
		}
	}
	return controls > 4+len(text)/32
}

// fromWindows1252 reads the bytes of a line that are not UTF-8. Western text
// has few such bytes in a row, so a longer run shows another code page.
func fromWindows1252(line string) (text string, western bool) {
	var b strings.Builder
	western = true
	for run := 0; line != ""; {
		r, size := utf8.DecodeRuneInString(line)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(line[0])
		}
		if run += size; r < utf8.RuneSelf {
			run = 0
		}
		western = western && run < 4 && r != utf8.RuneError
		b.WriteRune(r)
		line = line[size:]
	}
	return b.String(), western
}
