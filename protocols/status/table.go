package status

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// maxTableBytes bounds the reports that a node holds: about 100,000 usual ones.
	maxTableBytes = 32 << 20
	// maxReportBytes has room for the most addresses, tags and suspects, and an RSA signature.
	maxReportBytes = 24 << 10
	maxRelease     = 128
	// parcelBytes is what a report takes in a package besides itself, at most.
	parcelBytes = 56

	// expiryPeriods of silence drop a member.
	expiryPeriods = 3
	// suspectTimeout is how long a suspect has to answer before it is dropped.
	suspectTimeout = 4 * Step

	// maxCopies is how often a node passes one report on. Short of a replay, a report
	// comes again only if an acknowledgement was lost.
	maxCopies = 3
)

// reportRate bounds the reports that a node takes from one member.
var reportRate = broadcast.Rate{Burst: 16, Gap: Step}

// version orders a member's reports. The epoch rises with each restart.
type version struct{ epoch, number uint64 }

func (v version) compare(w version) int {
	return cmp.Or(cmp.Compare(v.epoch, w.epoch), cmp.Compare(v.number, w.number))
}

// checked is a report that is well formed and signed by its subject.
type checked struct {
	signed *Signed
	report *Report
}

// check may be called off the event loop. It returns a nil report for a forgery.
func check(env *wire.Env, signed *Signed) checked {
	r := new(Report)
	if signed.size() > maxReportBytes || proto.Unmarshal(signed.GetReport(), r) != nil {
		return checked{}
	}
	p, ok := wire.PeerFrom(r.Contact)
	load := float64(r.Load)
	if !ok || checkTags(r.Tags) != nil || len(r.Suspects) > maxSuspects || math.IsNaN(load) || math.IsInf(load, 0) ||
		r.period() > maxPeriod || !env.Verify(p.ID, signed.covered(), signed.GetSignature()) {
		return checked{}
	}
	return checked{signed, r}
}

func (x *Signed) size() int { return len(x.GetReport()) + len(x.GetSignature()) + parcelBytes }

// CleanRelease cuts a peer's release to length, and makes it fit to be printed.
func CleanRelease(text string) string { return wire.Printable(text[:min(len(text), maxRelease)]) }

func (x *Report) period() time.Duration { return time.Duration(x.Period) * time.Second }

// table is the latest report of each member.
type table struct {
	env     *wire.Env
	entries map[peer.ID]*entry
	bytes   int
	stats   broadcast.Stats
	// These may be nil.
	watcher   Watcher
	wrongTime func()
}

// entry is a member's latest report. A replay could bring back a member that was
// dropped, so the entry is kept until the report would be refused for its age.
type entry struct {
	signed  *Signed
	version version
	// These are on this node's clock.
	arrived, expires, forget time.Time
	tokens                   broadcast.TokenBucket
	copies                   int
	suspected                bool
	rechecked                bool // the report arrived after this node had declared the member down
}

func newTable(env *wire.Env) *table { return &table{env: env, entries: map[peer.ID]*entry{}} }

func (t *table) live(e *entry) bool { return t.env.Now().Before(e.expires) }

// put takes a report as it arrives. It returns the report's entry, or nil if the
// report is refused, and says whether it is new.
func (t *table) put(c checked) (e *entry, isNew bool) { return t.putAged(c, 0) }

// putAged is put for a report that reached another member some time ago.
func (t *table) putAged(c checked, age time.Duration) (e *entry, isNew bool) {
	r, now := c.report, t.env.Now()
	if r == nil {
		t.stats.Forged++
		return nil, false
	}
	id, v := peer.ID(r.Contact.Peer), version{r.Contact.Epoch, r.Number}
	ttl, made := expiryPeriods*r.period(), time.Unix(r.Time, 0).Add(t.env.ClockError())
	old := cmp.Or(t.entries[id], new(entry))
	switch order := v.compare(old.version); {
	case order == 0 && old.signed != nil:
		return old, false
	case order < 0, age > ttl:
		t.stats.Replayed++
		return nil, false
	case now.Add(-age).Sub(made).Abs() > broadcast.MaxSkew:
		if t.stats.Replayed++; t.wrongTime != nil {
			t.wrongTime()
		}
		return nil, false
	case old.tokens.Wait(now, reportRate) > 0, t.bytes+c.signed.size()-old.size() > maxTableBytes:
		return nil, false
	}
	e = &entry{signed: c.signed, version: v, arrived: now.Add(-age), forget: made.Add(ttl + broadcast.MaxSkew)}
	e.rechecked, e.tokens = old.rechecked, old.tokens
	e.tokens.Take(now, reportRate)
	if !r.Left {
		e.expires = e.arrived.Add(ttl)
	}
	t.bytes += e.size() - old.size()
	t.entries[id] = e
	if t.watcher != nil {
		t.watcher.Heard(r, e.arrived)
		t.watcher.Expires(id, e.arrived.Add(ttl))
	}
	return e, true
}

func (e *entry) size() int {
	if e.signed == nil {
		return 0
	}
	return e.signed.size()
}

// suspect gives a member suspectTimeout to report again. It reports whether the
// suspicion is new.
func (t *table) suspect(s *Suspect) bool {
	e := t.entries[peer.ID(s.Peer)]
	if e == nil || e.suspected || !t.live(e) || e.version.compare(version{s.Epoch, s.Number}) > 0 {
		return false
	}
	e.suspected = true
	t.expireBy(peer.ID(s.Peer), t.env.Now().Add(suspectTimeout))
	return true
}

func (t *table) expireBy(id peer.ID, at time.Time) {
	if e := t.entries[id]; at.Before(e.expires) {
		if e.expires = at; t.watcher != nil {
			t.watcher.Expires(id, at)
		}
	}
}

// liveBytes returns the size of one report from every member. It also forgets
// the entries that are no longer needed.
func (t *table) liveBytes() (bytes int) {
	now := t.env.Now()
	for id, e := range t.entries {
		if now.Before(e.expires) {
			bytes += e.size()
		} else if now.After(e.forget) {
			t.bytes -= e.size()
			delete(t.entries, id)
		}
	}
	return bytes
}

// liveIDs returns the members in order.
func (t *table) liveIDs() []peer.ID {
	ids := slices.Sorted(maps.Keys(t.entries))
	return slices.DeleteFunc(ids, func(id peer.ID) bool { return !t.live(t.entries[id]) })
}
