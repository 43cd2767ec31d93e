package discovery

import (
	"cmp"
	"maps"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/overlays"
)

// Key returns a service's place: the ID that its name hashes to.
func Key(service string) overlays.ID { return overlays.Hash([]byte("service\x00" + service)) }

// Offer is a service that this node provides.
type Offer struct {
	Service string
	Addr    string
	Attrs   map[string]string
	TTL     time.Duration // how long the advertisement outlives this node
	Scheme  string
	Range   int // in hops; 0 is the whole network
	// Check is the offer's health check. It never leaves this node and is not run
	// here: whoever runs it calls [Services.SetHealthy].
	Check string
	// Once makes an offer that ends with its first lease, and is not kept on disk.
	Once bool
}

// Normalize checks the offer and fills in its defaults.
func (o Offer) Normalize() (Offer, error) {
	var err error
	o.Service, err = ParseName(o.Service)
	o.TTL, o.Scheme, o.Attrs = cmp.Or(o.TTL, DefaultTTL), cmp.Or(o.Scheme, DefaultScheme), maps.Clone(o.Attrs)
	_, _, errAddr := HostPort(o.Addr)
	return o, cmp.Or(err, errAddr, checkAttrs(o.Attrs), checkTTL(o.TTL), checkRange(o.Range))
}

// Query says which providers are wanted.
type Query struct {
	Service string
	Where   map[string]string // attributes that a provider must have
	// Limit is how many providers are wanted. With 0, a search may stop at the
	// first good one, and lists at most defaultLimit.
	Limit  int
	Scheme string
	Range  int // in hops; 0 is the whole network
	// Raw asks for the directories' lists as they come, with no probe, and
	// perhaps longer than Limit. That is how the published schemes are measured.
	Raw bool
	// Origin is the asker's coordinate. [Services.Find] fills it in.
	Origin *Coordinate
}

// Normalize checks the query and fills in its defaults.
func (q Query) Normalize() (Query, error) {
	var err error
	q.Service, err = ParseName(q.Service)
	q.Scheme, q.Where = cmp.Or(q.Scheme, DefaultScheme), maps.Clone(q.Where)
	if q.Limit < 0 || q.Limit > MaxLimit {
		return q, errkind.Invalid("cannot list %d providers: ask for 1 to %d", q.Limit, MaxLimit)
	}
	return q, cmp.Or(err, checkAttrs(q.Where), checkRange(q.Range))
}

// Most returns how many providers an answer may list.
func (q Query) Most() int { return cmp.Or(q.Limit, defaultLimit) }

// Matches reports whether an advertisement offers what the query asks for.
func (q Query) Matches(ad *Ad) bool {
	if ad.Withdrawn || ad.Service != q.Service || ad.Scheme != q.Scheme {
		return false
	}
	for name, want := range q.Where {
		if have, ok := ad.Attrs[name]; !ok || have != want {
			return false
		}
	}
	return true
}

// Question returns the query as it goes into a message.
func (q Query) Question() *Question {
	return &Question{Scheme: q.Scheme, Service: q.Service, Where: q.Where, Limit: uint32(q.Limit), Range: uint32(q.Range), Origin: q.Origin}
}

// QueryFrom reads a query from a message.
func QueryFrom(m *Question) (Query, error) {
	q := Query{Scheme: m.GetScheme(), Service: m.GetService(), Where: m.GetWhere(), Limit: int(m.GetLimit()), Range: int(m.GetRange())}
	if m.GetOrigin().valid() {
		q.Origin = m.Origin
	}
	return q.Normalize()
}
