package dns

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// How long resolvers may keep an answer, in seconds.
const (
	recordTTL = 30
	// shortTTL is for services, misses, and answers that may be incomplete.
	shortTTL = 5
)

// finding is what the network knows of a name.
type finding struct {
	exists             bool
	answer, additional []dns.RR
}

// incompleteError says that the network could not tell. It holds the peer IDs of the
// unreachable members that might have, if any are known.
type incompleteError struct{ missing []string }

func (*incompleteError) Error() string { return "some nodes did not answer" }

func (s *Server) answer(q dns.Question, apex string) response {
	name := strings.ToLower(q.Name)
	switch {
	case name == apex && q.Qtype == dns.TypeSOA:
		return response{answer: []dns.RR{soa(q.Name)}}
	case name == apex && q.Qtype == dns.TypeNS:
		return response{answer: []dns.RR{&dns.NS{Hdr: header(q.Name, q.Qtype, recordTTL), Ns: serverName}}}
	}
	found, err := s.find(q, name)
	if incomplete, ok := errors.AsType[*incompleteError](err); ok {
		return couldNotTell(incomplete.missing...)
	}
	switch {
	case err != nil:
		return couldNotTell()
	case len(found.answer) > 0:
		return response{answer: found.answer, additional: found.additional}
	case !found.exists && name != apex:
		return response{rcode: dns.RcodeNameError, authority: []dns.RR{soa(apex)}}
	case q.Qtype == dns.TypeANY:
		return response{answer: []dns.RR{&dns.HINFO{Hdr: header(q.Name, dns.TypeHINFO, recordTTL), Cpu: "RFC8482"}}}
	}
	return response{authority: []dns.RR{soa(apex)}}
}

func (s *Server) find(q dns.Question, name string) (finding, error) {
	if service, ok := below(serviceZone, name); ok {
		return s.findService(q, service)
	}
	if label, ok := below(addrZone, name); ok {
		return findAddr(q, label), nil
	}
	key, branch := keyOf(name)
	if key == (records.Key{}) {
		return finding{exists: branch}, nil
	}
	found, err := s.findRecords(q, key)
	if found.exists {
		return found, err
	}
	below, failed := s.hasBelow(name, key)
	if below {
		return finding{exists: true}, nil
	}
	return found, cmp.Or(err, failed)
}

// hasBelow reports whether a name that no record holds is an empty non-terminal. NXDOMAIN
// would tell a resolver that nothing below it exists either (RFC 8020).
func (s *Server) hasBelow(name string, key records.Key) (bool, error) {
	if key.Type() != records.ENUM && (key.Type() != records.DNS || key.Value()+"." != name) {
		return false, nil
	}
	return s.network.HasBelow(s.life, s.scope, key)
}

// translations gives the type of key that each type of question asks for. NAPTR
// is not among them: following a number's IP could lead to another person's phone.
var translations = map[uint16]records.Type{
	dns.TypeA: records.IP, dns.TypeAAAA: records.IP, dns.TypePTR: records.DNS, dns.TypeLOC: records.GPS, dns.TypeEUI48: records.MAC,
}

func (s *Server) findRecords(q dns.Question, key records.Key) (found finding, err error) {
	query := waypost.Query{Key: key, Scope: s.scope, Recent: true}
	if as := translations[q.Qtype]; as != key.Type() {
		query.As = as
	}
	known, err := s.network.Get(s.life, query)
	// A mirror has whole records, so it can also say that a name has no value of a type. Resolvers ask
	// for AAAA along with A, and many give up on both if one fails.
	mirrored := known.Via == string(gnls.ViaMirror) && len(known.Records) > 0
	if err != nil && !errors.Is(err, waypost.ErrNotFound) && !mirrored {
		return found, &incompleteError{known.Missing}
	}
	found.exists = len(known.Records) > 0
	hdr := header(q.Name, q.Qtype, ttlOf(known))
	if q.Qtype == dns.TypeNAPTR && key.Type() == records.ENUM && found.exists {
		found.answer = naptrs(hdr, key.Value(), known.Records)
	}
	for _, value := range slices.Sorted(slices.Values(known.Values)) {
		if rr := resource(hdr, value); rr != nil {
			found.answer = append(found.answer, rr)
		}
	}
	if len(found.answer) == 0 && !known.Complete && !mirrored {
		return found, &incompleteError{known.Missing}
	}
	return found, nil
}

// ttlOf returns an answer's TTL, which never runs past the expiry of one of its records.
func ttlOf(known waypost.Answer) uint32 {
	ttl := recordTTL * time.Second
	if !known.Complete {
		ttl = shortTTL * time.Second
	}
	for _, record := range known.Records {
		if !record.Expires.IsZero() {
			ttl = min(ttl, max(time.Until(record.Expires), 0))
		}
	}
	return uint32(ttl / time.Second)
}
