package export

import (
	"bytes"
	"encoding/csv"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

func normalized(t testing.TB, r records.Record, keys ...string) records.Record {
	t.Helper()
	for _, text := range keys {
		k, err := records.ParseKey(text)
		if err != nil {
			t.Fatal(err)
		}
		r.Keys = append(r.Keys, k)
	}
	r, err := r.Normalize()
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func awkward(t testing.TB) []records.Record {
	return []records.Record{
		normalized(t, records.Record{
			Scope: "Prague", Source: "node:/var/lib/a, b.csv", Expires: time.Date(2999, 1, 2, 3, 4, 5, 6e6, time.UTC),
			Attrs: map[string]string{"Room": " a \"b\";\nc ", "ip": "no address", "sum": "=1+1", "quote": "'tis", "u": "u\u0308\u00a0"},
		}, "10.0.0.1", "2001:db8::1", "00:c0:9f:59:7c:4b", "a.example", "b.example", "+442079460148", "490154203237518",
			"-25.84478,28.15440", "1.5,2.5", "alice@example.org", "x-serial:-A 1, B", "x-serial:n/a"),
		normalized(t, records.Record{ID: "=cmd|' /C calc'!A0"}, "127.0.0.1", "00:00:00:00:00:00"),
		normalized(t, records.Record{ID: "Total", Source: "@other"}, "unknown"),
		normalized(t, records.Record{ID: "Total"}, "unknown"),
	}
}

func written(t testing.TB, format string, rs ...records.Record) string {
	t.Helper()
	var out bytes.Buffer
	w, err := NewWriter(&out, format)
	for _, r := range rs {
		err = errors.Join(err, w.Write(r))
	}
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func imported(t testing.TB, text string) (got []records.Record) {
	t.Helper()
	opts := importer.Options{DefaultSource: func(importer.Format) string { return "the file" }}
	report, err := importer.Read(strings.NewReader(text), opts, func(r records.Record) error {
		got = append(got, r)
		return nil
	})
	if err != nil || report.SkippedTotal > 0 {
		t.Fatalf("%v, %+v from:\n%s", err, report, text)
	}
	return got
}

func TestImportRestoresAnExport(t *testing.T) {
	want := awkward(t)
	stored := awkward(t)
	stored[0].Version, stored[0].Publisher = 7, "someone"
	for _, format := range []string{"jsonl", "csv"} {
		if got := imported(t, written(t, format, stored...)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", format, got, want)
		}
	}
}

func TestNoCellRunsInASpreadsheet(t *testing.T) {
	rs := append(awkward(t), normalized(t, records.Record{Attrs: map[string]string{"=a": "\t=1", "b": " +1", "c": "\r=1"}}, "c.example"))
	rows, err := csv.NewReader(strings.NewReader(written(t, "csv", rs...))).ReadAll()
	if err != nil || len(rows) != len(rs)+1 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for _, row := range rows {
		for _, cell := range row {
			if strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
				t.Errorf("the cell %q would run", cell)
			}
		}
	}
}

func TestEscapeCodesDoNotReachTheTerminal(t *testing.T) {
	r := normalized(t, records.Record{Attrs: map[string]string{"note": "\x1b[2J\u009b2J\x7f\a\r"}}, "10.0.0.1", "a.example")
	for _, format := range []string{"jsonl", "csv", "hosts"} {
		text := written(t, format, r)
		if strings.ContainsFunc(text, func(c rune) bool { return unicode.IsControl(c) && c != '\n' && c != '\t' }) {
			t.Errorf("%s: %q", format, text)
		}
	}
	if got := imported(t, written(t, "jsonl", r)); !reflect.DeepEqual(got[0], r) {
		t.Errorf("JSON Lines gave back %+v", got)
	}
}

func TestHostsHasALineForEachAddressAndCountsTheRest(t *testing.T) {
	var out bytes.Buffer
	w, err := NewWriter(&out, "hosts")
	for _, r := range awkward(t) {
		err = errors.Join(err, w.Write(r))
	}
	want := "10.0.0.1\ta.example b.example\n2001:db8::1\ta.example b.example\n"
	if err = errors.Join(err, w.Close()); err != nil || out.String() != want || w.LeftOut() != 3 {
		t.Errorf("%q, %d left out, %v", out.String(), w.LeftOut(), err)
	}
}

func FuzzExportRoundTrip(f *testing.F) {
	f.Add("id", "scope", "name", "value", "x-a:b")
	f.Add("'=", " ", "attr:", "\"\n'-", "gps:-1,2")
	f.Fuzz(func(t *testing.T, id, scope, name, value, key string) {
		k, err := records.ParseKey(key)
		if err != nil {
			return
		}
		r, err := records.Record{ID: id, Scope: scope, Source: scope, Keys: []records.Key{k}, Attrs: map[string]string{name: value}}.Normalize()
		if err != nil {
			return
		}
		formats := []string{"jsonl"}
		if value != "" && value == strings.Map(visible, value) && strings.Count(value, "\n") < 1000 && !strings.Contains(id+value, "\ufeff") {
			formats = append(formats, "csv")
		}
		for _, format := range formats {
			if got := imported(t, written(t, format, r)); len(got) != 1 || !reflect.DeepEqual(got[0], r) {
				t.Fatalf("%s:\n got %#v\nwant %#v", format, got, r)
			}
		}
	})
}
