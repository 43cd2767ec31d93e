package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/records"
)

// jsonReader takes records as waypost prints them, and plain objects, whose
// fields are read as the columns of a table.
type jsonReader struct {
	*job
	// Plain objects nearly always have the fields of the one before.
	fields []string
	table  *table
}

func readJSON(j *job) {
	r := &jsonReader{job: j}
	first := true
	for line, ok := j.next(); ok; line, ok = j.next() {
		text := strings.TrimSpace(line)
		if text == "" || isComment(text) {
			continue
		}
		if first && r.opensDocument(text) {
			j.in.giveBack(line)
			r.readDocument(text[0] == '[')
			return
		}
		first = false
		r.object(j.in.number, []byte(strings.TrimSuffix(text, ",")))
	}
}

// opensDocument tells an array or an indented object from a first line that is bad.
func (r *jsonReader) opensDocument(line string) bool {
	rows := significant(r.in.head)
	isLines := len(rows) > 1 && strings.HasPrefix(rows[1], "{") && json.Valid([]byte(rows[1]))
	return line == "[" || line[0] == '[' && !isLines || line == "{" && !isLines
}

// readDocument cannot find the next value after a syntax error, so it ends there.
func (r *jsonReader) readDocument(isArray bool) {
	stream := &lineStream{job: r.job}
	dec := json.NewDecoder(stream)
	var err error
	if isArray {
		_, err = dec.Token()
	}
	for err == nil && r.err == nil && dec.More() {
		var value json.RawMessage
		if err = dec.Decode(&value); err == nil {
			r.object(r.in.number-bytes.Count(value, []byte("\n")), value)
			stream.taken = 0
		}
	}
	if err == nil && isArray {
		if _, err = dec.Token(); err == nil && dec.More() {
			err = errors.New("more follows the array")
		}
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		r.reject(r.in.number, "the JSON breaks off here, and nothing after it was read: "+err.Error())
	}
}

func (r *jsonReader) object(line int, text []byte) {
	var fields map[string]json.RawMessage
	err := json.Unmarshal(text, &fields)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		reason := "it is not JSON: " + syntax.Error()
		if r.in.guessed != 0 && r.in.guessed <= r.in.number && nonASCII(string(text)) {
			reason += ". The file is not UTF-8, so it may need Options.Encoding"
		}
		r.reject(line, reason)
		return
	}
	var list []json.RawMessage
	switch {
	case err != nil || fields == nil:
		r.reject(line, "it is not a JSON object")
	case fields["keys"] != nil:
		r.record(line, text, fields["source"] != nil)
	case json.Unmarshal(fields["records"], &list) == nil:
		// What get --json and search --json print.
		for _, item := range list {
			r.record(line, item, true)
		}
	default:
		r.plainObject(line, fields)
	}
}

func (r *jsonReader) record(line int, text []byte, ownSource bool) {
	var rec records.Record
	if err := rec.UnmarshalJSON(text); err != nil {
		r.reject(line, err.Error())
		return
	}
	whole := &row{name: name{rec.Scope, rec.Source, rec.ID}, ownSource: ownSource, line: line, keys: rec.Keys, expires: rec.Expires}
	for name, value := range rec.Attrs {
		whole.attrs = append(whole.attrs, attr{name, value})
	}
	if rec.ID == "" || len(rec.Keys) == 0 || r.hasEnded(rec.Expires) && !r.opts.Expired {
		r.keep(whole)
		return
	}
	if r.hasEnded(rec.Expires) {
		rec.Expires = time.Time{}
	}
	if !ownSource {
		rec.Source = r.defaultSource
	}
	rec.Version, rec.Publisher = 0, ""
	r.recognise()
	r.checkGuessedEncoding(whole)
	r.send(line, rec)
}

func (r *jsonReader) plainObject(line int, fields map[string]json.RawMessage) {
	var attrs map[string]json.RawMessage
	if json.Unmarshal(fields["attrs"], &attrs) == nil {
		delete(fields, "attrs")
		for name, value := range attrs {
			fields[attrPrefix+name] = value
		}
	}
	if len(fields) > maxColumns {
		r.reject(line, "it has more than 1024 fields")
		return
	}
	names := slices.Sorted(maps.Keys(fields))
	if r.table == nil || !slices.Equal(names, r.fields) {
		earlier := r.table
		r.fields, r.table = names, newTable(names, r.mapping)
		if earlier != nil {
			r.table.unmapped = nil // The first object is enough to warn about.
		}
	}
	cells := make([]string, len(names))
	for i, name := range names {
		cells[i] = cellOf(fields[name])
	}
	r.keepCells(line, r.table, cells)
}

// cellOf gives a string's text, a list of strings one a line, and anything
// else as it was written.
func cellOf(value json.RawMessage) string {
	var text string
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	var list []string
	if json.Unmarshal(value, &list) == nil {
		return strings.Join(list, "\n")
	}
	return string(value)
}
