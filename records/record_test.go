package records

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

func withKeys(t testing.TB, texts ...string) Record {
	t.Helper()
	var r Record
	for _, text := range texts {
		r.Keys = append(r.Keys, mustKey(t, text))
	}
	return r
}

func TestDefaultIDIsMACThenIMEIThenNameThenFirstKey(t *testing.T) {
	keys := []string{"ip:10.0.0.1", "ip:10.0.0.2", "dns:a", "imei:284011234567890", "mac:00:c0:9f:59:7c:4b"}
	for n, want := range []string{keys[0], keys[0], keys[2], keys[3], keys[4]} {
		if r, err := withKeys(t, keys[:n+1]...).Normalize(); err != nil || r.ID != want {
			t.Errorf("%v: id %q, %v; want %q", keys[:n+1], r.ID, err, want)
		}
	}
}

func TestNormalizeDropsDuplicatesAndCanonicalisesATypedID(t *testing.T) {
	for id, want := range map[string]string{"MAC:00C09F597C4B": "mac:00:c0:9f:59:7c:4b", "Printer": "Printer", "mac:mini": "mac:mini"} {
		r := withKeys(t, "A.example", "a.example.")
		r.ID = id
		if r, err := r.Normalize(); err != nil || r.ID != want || len(r.Keys) != 1 {
			t.Errorf("id %q gives %+v, %v", id, r, err)
		}
	}
}

func TestRecordPastALimitIsRefused(t *testing.T) {
	for cause, spoil := range map[string]func(*Record){
		"no key":    func(r *Record) { r.Keys = nil },
		"empty key": func(r *Record) { r.Keys = append(r.Keys, Key{}) },
		"256 keys": func(r *Record) {
			for i := range maxKeys {
				r.Keys = append(r.Keys, mustKey(t, fmt.Sprint("x-n:", i)))
			}
		},
		"64 KiB":       func(r *Record) { r.Attrs = map[string]string{"a": strings.Repeat("x", 64<<10)} },
		"not UTF-8":    func(r *Record) { r.Attrs = map[string]string{"a": "\xff"} },
		"no name":      func(r *Record) { r.Attrs = map[string]string{"": "x"} },
		"limit is 255": func(r *Record) { r.Scope = strings.Repeat("x", 256) },
		"control":      func(r *Record) { r.ID = "a\x00b" },
		"year 10000":   func(r *Record) { r.Expires = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC) },
	} {
		r := withKeys(t, "10.0.0.1")
		spoil(&r)
		if _, err := r.Normalize(); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v; want an error with %q", err, cause)
		}
	}
}

var recordsAsJSON = []string{
	`{"id":"a","scope":"s","source":"f","keys":{"mac":["00:c0:9f:59:7c:4b"],"ip":["10.0.0.1","::1"]},"attrs":{"k":"v"},"version":18446744073709551615,"publisher":"p","expires":"2030-01-02T03:04:05.006Z"}`,
	`{"id":"","scope":"","source":"","keys":{},"attrs":{},"publisher":"","expires":null}`,
}

func TestJSONKeepsItsShapeBothWays(t *testing.T) {
	for _, want := range recordsAsJSON {
		var r Record
		if err := json.Unmarshal([]byte(want), &r); err != nil {
			t.Fatal(err)
		}
		if got, err := json.Marshal(r); err != nil || string(got) != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestBadJSONRecordIsInvalid(t *testing.T) {
	for _, text := range []string{`[]`, `{"id":1}`, `{"keys":["10.0.0.1"]}`, `{"keys":{"ip":[1]}}`, `{"keys":{"ip":["x"]}}`, `{"keys":{"colour":["x"]}}`, `{"expires":"soon"}`} {
		if err := json.Unmarshal([]byte(text), new(Record)); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzRecordJSON(f *testing.F) {
	for _, text := range recordsAsJSON {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var r, back Record
		if json.Unmarshal(text, &r) != nil {
			return
		}
		r, err := r.Normalize()
		if err != nil {
			return
		}
		if again, err := r.Normalize(); err != nil || !reflect.DeepEqual(again, r) {
			t.Fatalf("%+v normalizes again to %+v, %v", r, again, err)
		}
		first, _ := json.Marshal(r)
		err = json.Unmarshal(first, &back)
		if second, _ := json.Marshal(back); err != nil || string(first) != string(second) {
			t.Fatalf("%s comes back as %s, %v", first, second, err)
		}
	})
}
