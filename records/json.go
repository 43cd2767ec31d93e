package records

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/errkind"
)

// recordJSON is the shape that scripts rely on.
type recordJSON struct {
	ID        string            `json:"id"`
	Scope     string            `json:"scope"`
	Source    string            `json:"source"`
	Keys      keysJSON          `json:"keys"`
	Attrs     map[string]string `json:"attrs"`
	Version   uint64            `json:"version,omitempty"`
	Publisher string            `json:"publisher"`
	Expires   *string           `json:"expires"`
}

// MarshalJSON writes the keys as lists by type, the expiry as RFC 3339 or
// null, and no version when it is 0.
func (r Record) MarshalJSON() ([]byte, error) {
	out := recordJSON{r.ID, r.Scope, r.Source, r.Keys, r.Attrs, r.Version, r.Publisher, nil}
	if out.Attrs == nil {
		out.Attrs = map[string]string{}
	}
	if !r.Expires.IsZero() {
		out.Expires = new(r.Expires.UTC().Format(time.RFC3339Nano))
	}
	return json.Marshal(out)
}

// UnmarshalJSON reads what MarshalJSON writes. Any field may be missing, keys
// may have any spelling, and a single value needs no list around it.
func (r *Record) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	var in recordJSON
	if err := json.Unmarshal(data, &in); err != nil {
		return explainJSON(err)
	}
	out := Record{ID: in.ID, Scope: in.Scope, Source: in.Source, Keys: in.Keys, Version: in.Version, Publisher: in.Publisher}
	if len(in.Attrs) > 0 {
		out.Attrs = in.Attrs
	}
	if in.Expires != nil && *in.Expires != "" {
		t, err := time.Parse(time.RFC3339, *in.Expires)
		if err != nil {
			return errkind.Invalid(`"expires" is %s: write it as 2030-01-02T15:04:05Z, or null`, quote(*in.Expires))
		}
		out.Expires = t.UTC()
	}
	*r = out
	return nil
}

func explainJSON(err error) error {
	if errors.Is(err, ErrInvalid) {
		return err
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return errkind.Invalid("a record is a JSON object, not a JSON %s", mismatch.Value)
		}
		return errkind.Invalid("the record's %s cannot hold a JSON %s", quote(mismatch.Field), mismatch.Value)
	}
	return errkind.Invalid("the record is not JSON: %v", err)
}

// keysJSON keeps the order of the types both ways, because the default ID can
// depend on which key is first.
type keysJSON []Key

func (keys keysJSON) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	var done []Type
	for _, k := range keys {
		if slices.Contains(done, k.typ) {
			continue
		}
		if done = append(done, k.typ); len(done) > 1 {
			out = append(out, ',')
		}
		values, err := json.Marshal(Record{Keys: keys}.Values(k.typ))
		if err != nil {
			return nil, err
		}
		// A type's name has no character that JSON escapes.
		out = append(append(out, `"`+k.typ+`":`...), values...)
	}
	return append(out, '}'), nil
}

var errKeysShape = errkind.Invalid(`"keys" must hold lists of text by type, as {"ip": ["10.0.0.1"]}`)

func (keys *keysJSON) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	if open, err := dec.Token(); err != nil || open != json.Delim('{') {
		return errKeysShape
	}
	for dec.More() {
		token, err := dec.Token()
		name, isName := token.(string)
		var values valuesJSON
		if err != nil || !isName || dec.Decode(&values) != nil {
			return errKeysShape
		}
		t, err := ParseType(name)
		if err != nil {
			return err
		}
		for _, value := range values {
			k, err := NewKey(t, value)
			if err != nil {
				return err
			}
			*keys = append(*keys, k)
		}
	}
	return nil
}

// valuesJSON is a list of strings, or one string.
type valuesJSON []string

func (v *valuesJSON) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		*v = make(valuesJSON, 1)
		return json.Unmarshal(data, &(*v)[0])
	}
	return json.Unmarshal(data, (*[]string)(v))
}
