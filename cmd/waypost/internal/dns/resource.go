package dns

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/waypost/waypost/records"
)

// resource returns a canonical value as a record of the header's type, or nil
// if it is an address of the other family. Nothing here goes through zone-file
// syntax, where a user's text could mean something.
func resource(hdr dns.RR_Header, value string) dns.RR {
	switch hdr.Rrtype {
	case dns.TypePTR:
		return &dns.PTR{Hdr: hdr, Ptr: value + "."}
	case dns.TypeEUI48:
		mac, _ := strconv.ParseUint(strings.ReplaceAll(value, ":", ""), 16, 48)
		return &dns.EUI48{Hdr: hdr, Address: mac}
	case dns.TypeLOC:
		lat, lon, _ := strings.Cut(value, ",")
		// A position has no altitude. The sizes are RFC 1876's defaults: 1 m, 10 km and 10 m.
		return &dns.LOC{
			Hdr: hdr, Latitude: angle(lat), Longitude: angle(lon), Altitude: dns.LOC_ALTITUDEBASE * 100,
			Size: 0x12, HorizPre: 0x16, VertPre: 0x13,
		}
	}
	addr, _ := netip.ParseAddr(value)
	return address(hdr, addr)
}

func address(hdr dns.RR_Header, addr netip.Addr) dns.RR {
	switch {
	case hdr.Rrtype == dns.TypeA && addr.Is4():
		return &dns.A{Hdr: hdr, A: addr.AsSlice()}
	case hdr.Rrtype == dns.TypeAAAA && addr.Is6():
		return &dns.AAAA{Hdr: hdr, AAAA: addr.AsSlice()}
	}
	return nil
}

// angle counts thousandths of an arc second from 2^31.
func angle(text string) uint32 {
	degrees, _ := strconv.ParseFloat(text, 64)
	return uint32(dns.LOC_EQUATOR + math.Round(degrees*dns.LOC_DEGREES))
}

// maxRule bounds a NAPTR rule, which must fit in one DNS string.
const maxRule = 255

// enumServices names the ENUM service for each scheme of URI, as IANA lists them.
var enumServices = map[string]string{
	"sip": "sip", "sips": "sip", "h323": "h323", "iax": "iax", "tel": "voice:tel", "mailto": "email:mailto",
	"xmpp": "xmpp", "im": "im", "pres": "pres", "http": "web:http", "https": "web:https", "ftp": "ft:ftp",
}

// naptrs gives the ways to reach a number: SIP addresses first, then the URIs that
// an import kept from a zone. With neither, it gives the number's own tel: URI.
func naptrs(hdr dns.RR_Header, number string, holders []records.Record) (rules []dns.RR) {
	var uris []string
	for _, record := range holders {
		for _, sip := range record.Values(records.SIP) {
			uris = append(uris, "sip:"+sip)
		}
		uris = append(uris, strings.Split(record.Attrs["uri"], ", ")...)
	}
	slices.Sort(uris)
	for _, uri := range slices.Compact(uris) {
		if rule := naptr(hdr, uri); rule != nil {
			rules = append(rules, rule)
		}
	}
	if len(rules) == 0 {
		return []dns.RR{naptr(hdr, "tel:"+number)}
	}
	slices.SortStableFunc(rules, func(a, b dns.RR) int { return int(a.(*dns.NAPTR).Preference) - int(b.(*dns.NAPTR).Preference) })
	return rules
}

// naptr returns nil for a URI that no rule can carry.
func naptr(hdr dns.RR_Header, uri string) dns.RR {
	scheme, _, isURI := strings.Cut(uri, ":")
	service, rule := enumServices[strings.ToLower(scheme)], "!^.*$!"+literal(uri)+"!"
	if !isURI || service == "" || len(rule) > maxRule {
		return nil
	}
	preference := uint16(20)
	if service == "sip" {
		preference = 10
	}
	return &dns.NAPTR{Hdr: hdr, Order: 100, Preference: preference, Flags: "u", Service: "E2U+" + service, Regexp: rule, Replacement: "."}
}

// literal percent-encodes the characters that would end a NAPTR rule, act as a
// back-reference in it, or are not allowed in a URI.
func literal(uri string) string {
	var out []byte
	for _, c := range []byte(uri) {
		if c <= ' ' || c > '~' || strings.IndexByte(`!\"<>`, c) >= 0 {
			out = fmt.Appendf(out, "%%%02X", c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}
