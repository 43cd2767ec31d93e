package dns

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/waypost/waypost/records"
)

// The names that waypost makes up.
const (
	ownZone     = "waypost."
	serviceZone = "service." + ownZone
	// addrZone gives a name to an address, since an SRV record cannot hold one.
	addrZone = "addr." + ownZone
	macZone  = "mac." + ownZone
	imeiZone = "imei." + ownZone

	// serverName is what the server calls itself in SOA and NS records.
	serverName = "ns." + ownZone
)

// zones are the apexes that the operator named. With none, every name is answered.
type zones []string

func parseZones(names []string) (z zones, err error) {
	for _, name := range names {
		// A zone's name may be all digits, which a DNS key may not be. Add a label to check it.
		key, err := records.NewKey(records.DNS, "a."+name)
		if err != nil || strings.TrimSpace(name) == "" {
			return nil, fmt.Errorf("%.80q is not a zone: give a name such as lab.example.org or 10.in-addr.arpa", name)
		}
		z = append(z, strings.TrimPrefix(key.Value(), "a.")+".")
	}
	return z, nil
}

func checkScope(scope string) error {
	key, _ := records.NewKey(records.DNS, serverName)
	_, err := records.Record{Scope: scope, Keys: []records.Key{key}}.Normalize()
	return err
}

// apex returns the top of the zone that holds a name. A forwarder discards an SOA
// from above the zone that it forwards. So if no zones are configured, the apex is
// the name's parent, which is never too high.
func (z zones) apex(name string) (apex string, ours bool) {
	for _, zone := range slices.Concat(z, zones{ownZone, serviceZone}) {
		if len(zone) > len(apex) && dns.IsSubDomain(zone, name) {
			apex = zone
		}
	}
	if apex != "" || len(z) > 0 {
		return apex, apex != ""
	}
	if parent, top := dns.NextLabel(name, 0); !top {
		return strings.ToLower(name[parent:]), true
	}
	return ".", true
}

// soa has a serial that never changes, because there is no zone to transfer.
func soa(apex string) dns.RR {
	return &dns.SOA{
		Hdr: header(apex, dns.TypeSOA, shortTTL), Ns: serverName, Mbox: "hostmaster." + ownZone,
		Serial: 1, Refresh: 3600, Retry: 600, Expire: 86400, Minttl: shortTTL,
	}
}

func header(name string, rrtype uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
}

// below returns the labels that a lower-case name has below a zone, or "" for the zone itself.
func below(zone, name string) (labels string, ok bool) {
	if !dns.IsSubDomain(zone, name) {
		return "", false
	}
	return strings.TrimSuffix(strings.TrimSuffix(name, zone), "."), true
}

// keyZones are the zones in which a name stands for a key of another type. A name
// with fewer than depth labels below the zone is an empty non-terminal.
var keyZones = []struct {
	name  string
	kind  records.Type
	depth int
}{
	{"in-addr.arpa.", records.IP, 4},
	{"ip6.arpa.", records.IP, 32},
	{"e164.arpa.", records.ENUM, 3},
	{macZone, records.MAC, 1},
	{imeiZone, records.IMEI, 1},
}

// keyOf returns the key that a name in lower case spells, or the zero Key. Branch
// says that keys lie below the name, so it must not get NXDOMAIN (RFC 8020).
func keyOf(name string) (key records.Key, branch bool) {
	kind, value := records.DNS, name
	// DHCP leases have single-label names, which resolvers do not forward. NAME.waypost
	// stands for such a name.
	if label, ok := below(ownZone, name); ok && dns.CountLabel(name) == 2 {
		value = label
	}
	for _, zone := range keyZones {
		labels, ok := below(zone.name, name)
		if !ok {
			continue
		}
		if dns.CountLabel(name)-dns.CountLabel(zone.name) < zone.depth {
			return records.Key{}, true
		}
		if kind = zone.kind; dns.IsSubDomain(ownZone, name) {
			value = labels
		}
	}
	key, _ = records.NewKey(kind, value) // an invalid name gives the zero Key
	return key, false
}
