package records

import (
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/waypost/waypost/internal/errkind"
)

// The limits that [Record.Normalize] enforces.
const (
	maxKeys          = 256
	maxAttrs         = 256
	maxRecordBytes   = 64 << 10
	maxIDBytes       = 1024
	maxScopeBytes    = 255
	maxSourceBytes   = 1024
	maxValueBytes    = 512
	maxAttrNameBytes = 255

	// These leave room for framing, the publisher and a signature, so that a
	// record within the limit is also within it when encoded.
	fieldOverhead  = 12
	recordOverhead = 512
)

// Record is what one source knows about one device. Publisher, Scope, Source
// and ID together name it: storing a record replaces the one of the same name.
type Record struct {
	// ID defaults to the first MAC key, else IMEI, else DNS name, else the first key.
	ID string
	// Scope keeps apart sites that use the same private addresses.
	Scope string
	// Source keeps apart two files that both know a device.
	Source string
	// Keys each find the record. There may be many of one type.
	Keys []Key
	// Attrs are free text, and find nothing.
	Attrs map[string]string
	// Version orders the writes of one record. The node sets it.
	Version uint64
	// Publisher names the key that signed the record. The node sets it.
	Publisher string
	// Expires is when the record ends, or zero for never.
	Expires time.Time
}

// Values returns the canonical values of the record's keys of type t, in order.
func (r Record) Values(t Type) []string {
	var values []string
	for _, k := range r.Keys {
		if k.typ == t {
			values = append(values, k.value)
		}
	}
	return values
}

// Normalize returns the record as it would be stored: each key once, the
// default ID filled in, and an ID that is spelled TYPE:VALUE made canonical.
// The result shares no memory that can change with r.
//
// It refuses a record with no key, with text that is not UTF-8, or past a
// limit: 256 keys, 256 attributes, 1,024 bytes of ID or source, 255 bytes of
// scope or attribute name, and 64 KiB in all.
func (r Record) Normalize() (Record, error) {
	keys, err := distinct(r.Keys)
	if err != nil {
		return Record{}, err
	}
	r.Keys = keys
	if r.ID == "" {
		r.ID = defaultID(keys).String()
	} else {
		r.ID = canonicalID(r.ID)
	}
	if err := r.check(); err != nil {
		return Record{}, err
	}
	if len(r.Attrs) == 0 {
		r.Attrs = nil
	}
	r.Attrs = maps.Clone(r.Attrs)
	r.Expires = r.Expires.UTC()
	return r, nil
}

func distinct(keys []Key) ([]Key, error) {
	if len(keys) == 0 {
		return nil, errkind.Invalid("the record has no key: give at least one, such as ip:10.0.0.1")
	}
	out := make([]Key, 0, min(len(keys), maxKeys))
	for _, k := range keys {
		switch {
		case k == Key{}:
			return nil, errkind.Invalid("the record has an empty key: make keys with ParseKey or NewKey")
		case slices.Contains(out, k):
		case len(out) == maxKeys:
			return nil, errkind.Invalid("the record has more than %d keys: split it into several", maxKeys)
		default:
			out = append(out, k)
		}
	}
	return out, nil
}

// defaultID prefers the keys that a device keeps when it moves.
func defaultID(keys []Key) Key {
	for _, t := range [...]Type{MAC, IMEI, DNS} {
		if i := slices.IndexFunc(keys, func(k Key) bool { return k.typ == t }); i >= 0 {
			return keys[i]
		}
	}
	return keys[0]
}

func canonicalID(id string) string {
	if prefix, _, ok := strings.Cut(id, ":"); ok {
		if _, typed := lookupType(prefix); typed {
			if k, err := ParseKey(id); err == nil {
				return k.String()
			}
		}
	}
	return id
}

func (r Record) check() error {
	if err := checkLabel("id", r.ID, maxIDBytes); err != nil {
		return err
	}
	if err := checkLabel("scope", r.Scope, maxScopeBytes); err != nil {
		return err
	}
	if err := checkLabel("source", r.Source, maxSourceBytes); err != nil {
		return err
	}
	if year := r.Expires.UTC().Year(); !r.Expires.IsZero() && (year < 1970 || year > 9999) {
		return errkind.Invalid("the record expires in the year %d: it must be from 1970 to 9999", year)
	}
	size, err := checkAttrs(r.Attrs)
	if err != nil {
		return err
	}
	size += recordOverhead + len(r.ID) + len(r.Scope) + len(r.Source)
	for _, k := range r.Keys {
		size += fieldOverhead + len(k.typ) + len(k.value)
	}
	if size >= maxRecordBytes {
		return errkind.Invalid("the record takes %d bytes, and must stay under %d (64 KiB): shorten its attributes", size, maxRecordBytes)
	}
	return nil
}

func checkAttrs(attrs map[string]string) (size int, err error) {
	if len(attrs) > maxAttrs {
		return 0, errkind.Invalid("the record has %d attributes, and the limit is %d", len(attrs), maxAttrs)
	}
	// The first bad name in order is reported, so the same record always gives the same error.
	var firstBad string
	for name, value := range attrs {
		size += fieldOverhead + len(name) + len(value)
		if bad := checkAttr(name, value); bad != nil && (err == nil || name < firstBad) {
			firstBad, err = name, bad
		}
	}
	return size, err
}

func checkAttr(name, value string) error {
	if name == "" {
		return errkind.Invalid("an attribute has no name: write it as NAME=VALUE")
	}
	if !utf8.ValidString(value) {
		return errkind.Invalid("the value of attribute %s is not UTF-8", quote(name))
	}
	return checkLabel("attribute name", name, maxAttrNameBytes)
}

func checkLabel(what, s string, limit int) error {
	if len(s) > limit {
		return errkind.Invalid("the %s %s has %d bytes, and the limit is %d", what, quote(s), len(s), limit)
	}
	if !printable(s) {
		return errkind.Invalid("the %s %s must be UTF-8 with no control characters", what, quote(s))
	}
	return nil
}
