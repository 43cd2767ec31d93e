package importer

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/records"
)

// name is what tells two records of one publisher apart.
type name struct{ scope, source, id string }

type attr struct{ name, value string }

// row is what one row of the input says about a device. It is smaller than a
// Record, which has a map, because all rows are held until the input ends.
type row struct {
	name
	// ownSource means that the input gave the source, even an empty one.
	ownSource bool
	line      int
	keys      []records.Key
	attrs     []attr
	expires   time.Time
}

const (
	zeroMAC      = "00:00:00:00:00:00"
	broadcastMAC = "ff:ff:ff:ff:ff:ff"
)

// newKey copies the value, so that a held key does not keep its line alive.
func newKey(t records.Type, value string) (records.Key, error) {
	return records.NewKey(t, strings.Clone(value))
}

// addKey leaves out the values that programs write for "none". They would merge many
// devices into one record.
func (r *row) addKey(k records.Key) {
	switch k.Type() {
	case records.MAC:
		if k.Value() == zeroMAC || k.Value() == broadcastMAC {
			return
		}
	case records.IP:
		if k.Value() == "0.0.0.0" || k.Value() == "::" {
			return
		}
	}
	r.keys = append(r.keys, k)
}

func (r *row) add(t records.Type, value string) error {
	k, err := newKey(t, value)
	if err == nil {
		r.addKey(k)
	}
	return err
}

// addHostName keeps a name that DNS cannot carry, as "Ann's phone", as text.
func (r *row) addHostName(host string) {
	if host != "" && r.add(records.DNS, host) != nil {
		r.setAttr("hostname", host)
	}
}

func (r *row) setAttr(name, value string) {
	if value != "" {
		r.attrs = append(r.attrs, attr{name, strings.Clone(strings.ToValidUTF8(value, "\ufffd"))})
	}
}

func (r *row) first(t records.Type) (records.Key, bool) {
	if i := slices.IndexFunc(r.keys, func(k records.Key) bool { return k.Type() == t }); i >= 0 {
		return r.keys[i], true
	}
	return records.Key{}, false
}

// idKey is the key that gives a record its default id.
func (r *row) idKey() records.Key {
	for _, t := range []records.Type{records.MAC, records.IMEI, records.DNS} {
		if k, ok := r.first(t); ok {
			return k
		}
	}
	return r.keys[0]
}

func (r *row) hasNonASCII() bool {
	return nonASCII(r.id) || nonASCII(r.scope) || nonASCII(r.source) ||
		slices.ContainsFunc(r.attrs, func(a attr) bool { return nonASCII(a.name) || nonASCII(a.value) }) ||
		slices.ContainsFunc(r.keys, func(k records.Key) bool { return nonASCII(k.Value()) || strings.Contains(k.Value(), "xn--") })
}

// size estimates the bytes that holding the row takes, with its index.
func (r *row) size() int {
	n := 280 + len(r.id) + len(r.scope) + len(r.source)
	for _, k := range r.keys {
		n += 48 + len(k.Value())
	}
	for _, a := range r.attrs {
		n += 48 + len(a.name) + len(a.value)
	}
	return n
}

// notADevice says why an address names no one device on a network, or "".
func notADevice(ip records.Key) string {
	addr, _ := netip.ParseAddr(ip.Value())
	switch {
	case addr.IsLoopback():
		return ip.Value() + " is a loopback address, which names no device on a network"
	case addr.IsMulticast():
		return ip.Value() + " is a multicast address, which names no one device"
	case addr.IsUnspecified(), ip.Value() == "255.255.255.255", ip.Value() == "fe00::":
		return ip.Value() + " is not the address of a device"
	}
	return ""
}
