package records

import (
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// Type is the kind of identifier that a key holds: one of the constants, or
// x-NAME for a type of the user's own.
type Type string

// The built-in types, each with an example of its canonical form.
const (
	IP   Type = "ip"   // 10.10.10.10, 2001:db8::1
	MAC  Type = "mac"  // 00:c0:9f:59:7c:4b
	DNS  Type = "dns"  // cs.felk.cvut.cz
	ENUM Type = "enum" // +442079460148
	IMEI Type = "imei" // 284011234567890
	GPS  Type = "gps"  // -25.84478,28.15440
	SIP  Type = "sip"  // alice@example.org
)

const (
	maxTypeBytes = 64
	typeList     = "ip, mac, dns, enum, imei, gps, sip or x-NAME"
)

// ParseType reads the name of a type, in any case. It also takes the URI
// schemes that stand for one: gsm, tel, geo and sips.
func ParseType(name string) (Type, error) {
	if t, ok := lookupType(strings.TrimSpace(name)); ok {
		return t, nil
	}
	return "", errkind.Invalid("%s is not a key type: use %s, where NAME has up to %d letters, digits, - and _",
		quote(name), typeList, maxTypeBytes-len("x-"))
}

func lookupType(name string) (Type, bool) {
	if len(name) > maxTypeBytes {
		return "", false
	}
	switch name = strings.ToLower(name); name {
	case "ip":
		return IP, true
	case "mac":
		return MAC, true
	case "dns":
		return DNS, true
	case "enum", "tel":
		return ENUM, true
	case "imei", "gsm":
		return IMEI, true
	case "gps", "geo":
		return GPS, true
	case "sip", "sips":
		return SIP, true
	}
	if own, ok := strings.CutPrefix(name, "x-"); ok && own != "" && all(own, isLabelByte) {
		return Type(name), true
	}
	return "", false
}
