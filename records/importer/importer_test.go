package importer

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"

	"github.com/waypost/waypost/records"
)

func encoded(t *testing.T, enc encoding.Encoding, text string) string {
	t.Helper()
	out, err := enc.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestEveryFormatReadsTheSameHoweverItWasSaved(t *testing.T) {
	for _, e := range examples {
		for how, text := range map[string]string{
			"mark":           "\ufeff" + e.text,
			"CRLF":           strings.ReplaceAll(e.text, "\n", "\r\n"),
			"CRCRLF":         strings.ReplaceAll(e.text, "\n", "\r\r\n"),
			"CR":             strings.ReplaceAll(e.text, "\n", "\r"),
			"no last end":    strings.TrimSuffix(e.text, "\n"),
			"UTF-16LE":       encoded(t, utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), e.text),
			"UTF-16BE":       encoded(t, utf16.UTF16(utf16.BigEndian, utf16.UseBOM), e.text),
			"UTF-16 no mark": encoded(t, utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM), strings.Map(asciiOnly(e), e.text)),
		} {
			t.Run(e.name+"/"+how, func(t *testing.T) { e.check(t, text) })
		}
	}
}

// asciiOnly blanks the Russian and Chinese headings, which say nothing.
func asciiOnly(e example) func(rune) rune {
	return func(r rune) rune {
		if e.format == arpFormat && r > unicode.MaxASCII {
			return 'x'
		}
		return r
	}
}

func TestCodePageIsGuessedOnlyWhereItIsSafe(t *testing.T) {
	table := encoded(t, charmap.Windows1251, "ip,room\n10.0.0.1,Склад\n")
	if _, _, err := readAll(table, Options{}); !errors.Is(err, records.ErrInvalid) || !strings.Contains(err.Error(), "Options.Encoding") {
		t.Errorf("a Cyrillic cell gives %v", err)
	}
	example{format: csvFormat, opts: Options{Encoding: "cp1251"}, want: []string{"ip:10.0.0.1 room=Склад"}}.check(t, table)
	example{format: csvFormat, want: []string{"ip:10.0.0.1 room=Größe"}, warned: []int{2}}.check(t, encoded(t, charmap.Windows1252, "ip,room\n10.0.0.1,Größe\n"))
	example{format: arpFormat, want: []string{mac(1) + " ip:10.0.0.1"}}.check(t, encoded(t, charmap.CodePage866, "Интерфейс: 10.0.0.9 --- 0xb\n адрес Тип\n 10.0.0.1 02-00-00-00-00-01 динамический\n"))
}

// endless repeats its text, and counts what was taken.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.text[(e.read+i)%len(e.text)]
	}
	e.read += len(p)
	return len(p), nil
}

func TestEndlessBadInputIsRefusedEarly(t *testing.T) {
	noise := make([]byte, 1<<16)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, c := range []struct{ start, repeated, cause string }{
		{"", string(noise), "binary"},
		{"", "\x00", "binary"},
		{"PK\x03\x04", "a", "save the sheet as CSV"},
		{"", "a", "line 1 is longer than 1 MiB"},
		{"ip\n10.0.0.1\n", "a", "line 3 is longer than 1 MiB"},
		{"", "y\n", "no row is recognisable"},
		{"10.0.0.1 a\n", "y\n", "10000 rows in a row"},
		{"10.0.0.1 a\n", "\n", "had no row"},
		{"<nmaprun>", "<a>\n", "nests"},
		{"<nmaprun><!--", "aaaaaaaaaaaaaaa\n", "longer than 2 MiB"},
		{"<html>\n", "<p/>\n", "not from nmap"},
		{"[\n", "[\n", "max depth"},
		{"lease 10.0.0.1 {\n", "{\n", "nest"},
		{"lease 10.0.0.1 {\n", "aaaaaaaaaaaaaaa\n", "longer than 1 MiB"},
	} {
		rest := &endless{text: c.repeated}
		_, err := Read(io.MultiReader(strings.NewReader(c.start), rest), Options{}, func(records.Record) error { return errors.New("a record came") })
		if !errors.Is(err, records.ErrInvalid) || !strings.Contains(err.Error(), c.cause) || rest.read > 3<<20 {
			t.Errorf("%q then %.10q: %v after %d bytes; want %q", c.start, c.repeated, err, rest.read, c.cause)
		}
	}
}

func TestRefusalSaysWhatToDo(t *testing.T) {
	for _, c := range []struct {
		text  string
		opts  Options
		cause string
	}{
		{"", Options{}, "no rows"},
		{"ip,mac\n", Options{}, "no rows"},
		{"ip,mac\nx,y\n", Options{}, `Line 2: "x" is not an IP address`},
		{"10.0.0.1,02:00:00:00:00:01\n", Options{}, `Options.Map{"1": "ip"}`},
		{"Host  IP\nnas  10.0.0.1\n", Options{}, "commas or tabs"},
		{"ip,room\n10.0.0.1,a\n", Options{Map: map[string]string{"rooms": "dns"}}, `"rooms"`},
		{"ip\n10.0.0.1\n", Options{Map: map[string]string{"ip": "colour"}}, "use a key type"},
		{`10.0.0.1 - - [01/Dec/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5`, Options{}, "no row is recognisable"},
		{"www IN A 10.0.0.1\n", Options{}, "Options.Origin"},
		{"10.0.0.1 a\n", Options{Format: "dhcpd"}, "no row is recognisable as dhcpd"},
		{"10.0.0.1 a\n", Options{Format: "excel"}, formatList},
		{"10.0.0.1 a\n", Options{Encoding: "klingon"}, "not an encoding"},
		{"10.0.0.1 a\n", Options{Scope: "a\n"}, "scope"},
	} {
		if got, _, err := readAll(c.text, c.opts); len(got) > 0 || !errors.Is(err, records.ErrInvalid) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: %d records, %v; want %q", c.text, len(got), err, c.cause)
		}
	}
}

func TestMoreAddressesThanARecordHoldsAreAllKept(t *testing.T) {
	var text strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&text, "10.0.%d.%d dev eth0 lladdr 02:00:00:00:00:01 STALE\n", i/250, i%250)
	}
	got, _, err := readAll(text.String(), Options{})
	addresses, ids := map[string]bool{}, map[string]bool{}
	for _, r := range got {
		ids[r.ID] = len(r.Values(records.MAC)) == 1
		for _, ip := range r.Values(records.IP) {
			addresses[ip] = true
		}
	}
	if err != nil || len(addresses) != 1000 || len(ids) != len(got) || slices.Contains(slices.Collect(maps.Values(ids)), false) {
		t.Errorf("%d addresses in %v, %v", len(addresses), ids, err)
	}
}

func TestSourceIsTheOptionThenTheRecordsOwnThenTheDefault(t *testing.T) {
	const text = `{"id":"a","source":"own","scope":"s","keys":{"dns":"a"}}
{"id":"b","source":"","keys":{"dns":"b"}}
{"id":"c","keys":{"dns":"c"}}
{"dns":"d"}`
	byFormat := func(f Format) string { return string(f) }
	for want, opts := range map[string]Options{
		"s/own / /jsonl /jsonl ": {DefaultSource: byFormat},
		"t/x t/x t/x t/x ":       {DefaultSource: byFormat, Source: "x", Scope: "t"},
	} {
		rs, _, err := readAll(text, opts)
		got := ""
		for _, r := range rs {
			got += r.Scope + "/" + r.Source + " "
		}
		if err != nil || got != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestAnErrorStopsTheImportAndTheReportSaysHowFarItGot(t *testing.T) {
	stop := errors.New("stop")
	text := strings.Repeat(`{"id":"a","keys":{"dns":"a"}}`+"\n", 2*headLines)
	report, err := Read(io.MultiReader(strings.NewReader(text+`{"id`), iotest.ErrReader(stop)), Options{}, func(records.Record) error { return nil })
	if !errors.Is(err, stop) || errors.Is(err, records.ErrInvalid) || report.Records != 2*headLines || report.SkippedTotal > 0 {
		t.Errorf("after a read error: %+v, %v", report, err)
	}
	calls := 0
	report, err = Read(strings.NewReader("10.0.0.1 a\n10.0.0.2 b\n10.0.0.3 c\n"), Options{}, func(records.Record) error {
		if calls++; calls == 2 {
			return stop
		}
		return nil
	})
	if !errors.Is(err, stop) || report.Records != 1 || calls != 2 {
		t.Errorf("after an error from emit: %+v, %v", report, err)
	}
}

func FuzzRead(f *testing.F) {
	formats := append(slices.Sorted(maps.Keys(readers)), "")
	for _, e := range examples {
		f.Add(e.text, uint8(slices.Index(formats, e.format)))
		f.Add(e.text, uint8(len(formats)-1))
	}
	f.Fuzz(func(t *testing.T, text string, format uint8) {
		got, report, err := readAll(text, Options{Format: formats[int(format)%len(formats)], Origin: "example.org"})
		notes := slices.Concat(report.Skipped, report.Warnings)
		if err != nil {
			if !errors.Is(err, records.ErrInvalid) {
				t.Fatalf("%v is not ErrInvalid", err)
			}
			notes = append(notes, Note{1, err.Error()})
		}
		for _, n := range notes {
			if n.Line < 1 || n.Reason == "" || strings.ContainsFunc(n.Reason, unicode.IsControl) {
				t.Fatalf("the note %#v is not fit to show", n)
			}
		}
		for _, r := range got {
			if again, err := r.Normalize(); err != nil || describe(again) != describe(r) {
				t.Fatalf("%+v is not normalized: %v", r, err)
			}
		}
	})
}

func BenchmarkRead(b *testing.B) {
	for _, f := range []struct{ name, header, row string }{
		{"csv", "ip,mac,hostname\n", "%[1]s,%[2]s,%[3]s\n"},
		{"jsonl", "", `{"id":"%[3]s","keys":{"ip":["%[1]s"],"mac":["%[2]s"],"dns":["%[3]s"]}}` + "\n"},
		{"dhcpd", "", "lease %[1]s {\n  ends never;\n  hardware ethernet %[2]s;\n  client-hostname \"%[3]s\";\n}\n"},
		{"arp", "", "%[3]s (%[1]s) at %[2]s [ether] on eth0\n"},
		{"zone", "$ORIGIN example.\n", "%[3]s A %[1]s\n%[3]s TXT %[2]s\n"},
	} {
		for _, rows := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(f.name, "/", rows), func(b *testing.B) {
				var text strings.Builder
				text.WriteString(f.header)
				for i := range rows {
					x, y, z := byte(i>>16), byte(i>>8), byte(i)
					fmt.Fprintf(&text, f.row, fmt.Sprintf("10.%d.%d.%d", x, y, z), fmt.Sprintf("02:00:00:%02x:%02x:%02x", x, y, z), fmt.Sprint("host-", i))
				}
				b.ReportAllocs()
				for b.Loop() {
					if report, err := Read(strings.NewReader(text.String()), Options{}, func(records.Record) error { return nil }); err != nil || report.Records != rows {
						b.Fatal(report.Records, err)
					}
				}
			})
		}
	}
}
