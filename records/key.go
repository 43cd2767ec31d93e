package records

import (
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// maxSpellingBytes bounds the work spent on any one spelling of a key.
const maxSpellingBytes = 1024

// Key is one identifier of a device, in canonical form. Keys are comparable.
// The zero Key is no key at all.
type Key struct {
	typ   Type
	value string
}

// ParseKey reads TYPE:VALUE, or a bare value whose shape leaves no doubt.
// Parsing a key's String gives the same key, and allocates nothing for the
// usual types.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if prefix, value, ok := strings.Cut(text, ":"); ok {
		if t, ok := lookupType(prefix); ok {
			if strings.EqualFold(prefix, "tel") {
				value = text // A tel: URI has a rule of its own: no + means a local number.
			}
			return NewKey(t, value)
		}
	}
	if err := checkSpelling(text); err != nil {
		return Key{}, err
	}
	t, err := guessType(text)
	if err != nil {
		return Key{}, err
	}
	return NewKey(t, text)
}

// NewKey reads any spelling of a value of type t.
func NewKey(t Type, value string) (Key, error) {
	t, err := ParseType(string(t))
	if err != nil {
		return Key{}, err
	}
	value = strings.TrimSpace(value)
	if err := checkSpelling(value); err != nil {
		return Key{}, err
	}
	switch t {
	case IP:
		value, err = canonicalIP(value)
	case MAC:
		value, err = canonicalMAC(value)
	case DNS:
		value, err = canonicalName(value)
	case ENUM:
		value, err = canonicalNumber(value)
	case IMEI:
		value, err = canonicalIMEI(value)
	case GPS:
		value, err = canonicalPosition(value)
	case SIP:
		value, err = canonicalSIP(value)
	default:
		if !printable(value) {
			err = errkind.Invalid("%s is not a value for %s: it must be UTF-8 with no control characters", quote(value), t)
		}
	}
	if err != nil {
		return Key{}, err
	}
	if len(value) > maxValueBytes {
		return Key{}, errkind.Invalid("%s is too long for a key: it has %d bytes, and the limit is %d", quote(value), len(value), maxValueBytes)
	}
	return Key{t, value}, nil
}

func checkSpelling(text string) error {
	switch {
	case text == "":
		return errkind.Invalid("the key is empty: give TYPE:VALUE, such as ip:10.0.0.1")
	case len(text) > maxSpellingBytes:
		return errkind.Invalid("%s is too long for a key: it has %d bytes, and the limit is %d", quote(text), len(text), maxValueBytes)
	}
	return nil
}

// Type returns the kind of identifier.
func (k Key) Type() Type { return k.typ }

// Value returns the canonical value, without the type.
func (k Key) Value() string { return k.value }

// String returns TYPE:VALUE, or "" for the zero Key.
func (k Key) String() string {
	if k == (Key{}) {
		return ""
	}
	return string(k.typ) + ":" + k.value
}

// Warning says why a key that was accepted may still be a typing mistake,
// and is "" otherwise. Only an IMEI with a wrong check digit has one.
func (k Key) Warning() string {
	if k.typ != IMEI {
		return ""
	}
	return imeiWarning(k.value)
}

// MarshalText returns TYPE:VALUE.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText is [ParseKey], except that empty text gives the zero Key.
func (k *Key) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*k = Key{}
		return nil
	}
	parsed, err := ParseKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}
