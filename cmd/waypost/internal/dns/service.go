package dns

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/records"
)

// maxProviders bounds an answer. Each one may cost the node a probe.
const maxProviders = 16

// srvForm is how resolver libraries ask for a service (RFC 2782).
var srvForm = regexp.MustCompile(`^_(.+)\._(?:tcp|udp)$`)

// usualPorts stand in where a URL has none.
var usualPorts = map[string]uint16{"http": 80, "ws": 80, "https": 443, "wss": 443, "ssh": 22, "ftp": 21, "ldap": 389, "ldaps": 636, "ipp": 631, "ipps": 631}

// endpoint is a provider's address, as far as DNS can carry it.
type endpoint struct {
	addr     netip.Addr
	name     records.Key // if it has no addr
	port     uint16
	priority uint16
}

func (s *Server) findService(q dns.Question, name string) (finding, error) {
	providers, err := s.providers(name)
	if form := srvForm.FindStringSubmatch(name); form != nil && err == nil && len(providers) == 0 {
		providers, err = s.providers(form[1])
	}
	found := finding{exists: len(providers) > 0 || name == "_tcp" || name == "_udp"}
	switch hdr := header(q.Name, q.Qtype, shortTTL); {
	case err != nil:
	case q.Qtype == dns.TypeSRV:
		found.answer, found.additional = targets(hdr, endpoints(providers))
	case q.Qtype == dns.TypeA, q.Qtype == dns.TypeAAAA:
		found.answer, err = s.addresses(hdr, endpoints(providers))
	}
	found.answer, found.additional = distinct(found.answer), distinct(found.additional)
	return found, err
}

func (s *Server) providers(name string) ([]waypost.Provider, error) {
	if _, err := discovery.ParseName(name); err != nil {
		return nil, nil // an invalid name has no providers
	}
	found, err := s.network.FindService(s.life, name, waypost.FindOptions{Limit: maxProviders})
	if errors.Is(err, waypost.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, &incompleteError{found.Missing}
	}
	return found.Providers, nil
}

// endpoints gives each provider its round trip in milliseconds as its SRV priority,
// so that those at one site share the load. Priorities never decrease down the list,
// which keeps the search's order.
func endpoints(providers []waypost.Provider) (all []endpoint) {
	var priority time.Duration
	for _, p := range providers {
		if priority = max(priority, p.RTT/time.Millisecond); p.RTT < 0 || priority > math.MaxUint16 {
			priority = math.MaxUint16
		}
		host, port, _ := discovery.HostPort(p.Addr) // with no host it is left out below
		scheme, _, _ := strings.Cut(p.Addr, "://")
		e := endpoint{port: cmp.Or(port, usualPorts[strings.ToLower(scheme)]), priority: uint16(priority)}
		if addr, err := netip.ParseAddr(host); err == nil {
			e.addr = addr.Unmap().WithZone("")
		} else if e.name, err = records.NewKey(records.DNS, host); err != nil {
			continue
		}
		all = append(all, e)
	}
	return all
}

func targets(hdr dns.RR_Header, all []endpoint) (answer, additional []dns.RR) {
	for _, e := range all {
		if e.port == 0 {
			continue
		}
		target := e.name.Value() + "."
		if e.addr.IsValid() {
			target = addrLabel(e.addr) + "." + addrZone
			additional = append(additional,
				address(header(target, dns.TypeA, shortTTL), e.addr), address(header(target, dns.TypeAAAA, shortTTL), e.addr))
		}
		answer = append(answer, &dns.SRV{Hdr: hdr, Priority: e.priority, Weight: 1, Port: e.port, Target: target})
	}
	return answer, additional
}

// addresses looks for a provider's host name in the records, and nowhere else.
func (s *Server) addresses(hdr dns.RR_Header, all []endpoint) (answer []dns.RR, failed error) {
	for _, e := range all {
		if e.addr.IsValid() {
			answer = append(answer, address(hdr, e.addr))
			continue
		}
		found, err := s.findRecords(dns.Question{Name: hdr.Name, Qtype: hdr.Rrtype}, e.name)
		for _, rr := range found.answer {
			*rr.Header() = hdr
		}
		answer, failed = append(answer, found.answer...), cmp.Or(failed, err)
	}
	if answer = distinct(answer); len(answer) > 0 {
		return answer, nil
	}
	return nil, failed
}

// distinct drops repeats and nils.
func distinct(all []dns.RR) []dns.RR {
	return dns.Dedup(slices.DeleteFunc(all, func(rr dns.RR) bool { return rr == nil }), nil)
}

// addrLabel spells an address as one label. IPv6 is written out, since a label
// may not start with a dash.
func addrLabel(addr netip.Addr) string {
	return strings.NewReplacer(".", "-", ":", "-").Replace(addr.StringExpanded())
}

// findAddr answers for the names that [targets] makes.
func findAddr(q dns.Question, label string) finding {
	for _, mark := range []string{".", ":"} {
		addr, err := netip.ParseAddr(strings.ReplaceAll(label, "-", mark))
		if err == nil && addrLabel(addr.Unmap().WithZone("")) == label {
			return finding{exists: true, answer: distinct([]dns.RR{address(header(q.Name, q.Qtype, recordTTL), addr)})}
		}
	}
	return finding{exists: label == ""}
}
