package roster

import (
	"bytes"
	"math/bits"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// syncPeriod bounds how long a small network takes to mend a lost report or broadcast.
	// A comparison that finds nothing costs two short messages.
	syncPeriod = 30 * time.Second
	// syncBudget is the bytes a second that a node fetches, on average. Under churn two large
	// rosters always differ a little, and then comparisons are spaced to stay within it.
	syncBudget = 512
	syncBurst  = time.Minute

	bucketSize = 16 // entries, on average
	maxBuckets = 1 << 10
	pageBytes  = 256 << 10
	maxPages   = 256
	// maxAliveFor bounds how long another node's word keeps a member alive here.
	maxAliveFor = 24 * time.Hour
)

// syncer is anti-entropy for the roster. A node only fetches, and each does so in its turn.
type syncer struct {
	*Roster
	job   *wire.Job
	with  wire.Peer // a member that has returned, and so knows what happened on its side
	spent time.Time // the budget is used up until then
}

func (s *syncer) run(t *wire.Task) {
	if s.self == nil || s.spent.Sub(s.env.Now()) > syncBurst {
		return
	}
	if p := s.with; !p.IsZero() {
		s.with = wire.Peer{}
		_ = s.fetch(t, p) // the next period tries a neighbour
		return
	}
	s.withNeighbour(t)
}

// Refresh is for a node that has stepped aside, and hears no reports. Without it, the node
// would not know the members that have joined since, and might not find its way back.
func (r *Roster) Refresh() { r.syncer.job.Kick() }

func (s *syncer) withNeighbour(t *wire.Task) {
	if peers := overlays.Gateways(s.overlay); len(peers) > 0 {
		_ = s.fetch(t, peers[s.env.Rand().IntN(len(peers))]) // the next period tries another
	}
}

// fetch merges a peer's entries from the buckets in which the two rosters differ.
func (s *syncer) fetch(t *wire.Task, from wire.Peer) error {
	digests := s.digests(min(1<<bits.Len(uint(len(s.sorted)/bucketSize)), maxBuckets))
	var after []byte
	for range maxPages {
		req := &SyncRequest{Digests: digests, After: after}
		page, err := syncMethod.Call(t, s.env, from, req)
		if err != nil {
			return err
		}
		if now := s.env.Now(); s.spent.Before(now) {
			s.spent = now
		}
		s.spent = s.spent.Add(time.Duration(proto.Size(req)+proto.Size(page)) * time.Second / syncBudget)
		s.merge(page.Entries)
		if len(page.Next) == 0 {
			if !page.Provisional {
				s.dropProvisional()
				s.changed()
			}
			return nil
		}
		if bytes.Compare(page.Next, after) <= 0 {
			break
		}
		after = page.Next
	}
	return errMalformed
}

func bucketOf(m *member, buckets int) int { return (int(m.id[0])<<8 | int(m.id[1])) * buckets >> 16 }

func (s *syncer) digests(buckets int) []uint64 {
	digests := make([]uint64, buckets)
	for _, m := range s.sorted {
		if !m.provisional {
			digests[bucketOf(m, buckets)] ^= m.hash(m.epoch, m.number, uint64(m.fate))
		}
	}
	return digests
}

func (s *syncer) serve(req wire.Request[*SyncRequest, *Entries]) {
	theirs := req.Body.Digests
	switch {
	case len(theirs) == 0 || len(theirs) > maxBuckets:
		req.Fail(errMalformed)
	case s.self == nil:
		req.Fail(wire.ErrAbsent)
	default:
		mine := s.digests(len(theirs))
		req.Reply(s.page(req.Body.After, maxEntries, func(m *member) bool {
			bucket := bucketOf(m, len(mine))
			return !m.provisional && mine[bucket] != theirs[bucket]
		}))
	}
}

// page returns the next entries that pass a test, as many as fit in a message.
func (r *Roster) page(after []byte, limit int, test func(*member) bool) *Entries {
	page, size := &Entries{Provisional: r.count().provisional > 0}, 0
	for _, m := range r.after(after) {
		if !test(m) {
			continue
		}
		e := r.messageOf(m)
		if page.Entries, size = append(page.Entries, e), size+proto.Size(e); size >= pageBytes || len(page.Entries) >= limit {
			page.Next = m.id.Bytes()
			break
		}
	}
	return page
}

func (r *Roster) messageOf(m *member) *Entry {
	e := r.entryOf(m)
	switch {
	case m == r.self:
		e.AliveMs, e.Outside = uint32(firstReportWait.Milliseconds()), m.outside
	case m.alive():
		e.AliveMs, e.Outside = uint32(min(max(m.until.Sub(r.env.Now()), time.Millisecond), maxAliveFor).Milliseconds()), m.outside
	}
	return e
}

// merge takes in those of another node's entries that are newer than ours.
func (r *Roster) merge(entries []*Entry) {
	for _, e := range entries {
		p, ok := wire.PeerFrom(e.GetContact())
		if _, known := Entry_Fate_name[int32(e.GetFate())]; ok && known && (r.byPeer[p.ID] != nil || len(r.sorted) < maxEntries) {
			r.mergeOne(p, e)
		}
	}
	r.changed()
}

func (r *Roster) mergeOne(p wire.Peer, e *Entry) {
	m, v := r.byPeer[p.ID], versionOf(e)
	switch {
	case m == nil:
		m = r.entry(p)
	case m == r.self && p.Newer(r.env.Self()):
		r.hooks.Twin(p)
		return
	case v.compare(m.version) <= 0 && !m.provisional:
		return
	case m == r.self, m.alive() && v.epoch == m.epoch && (v.fate == Entry_MEMBER || m.reported > v.number):
		// It has reported since the tombstone was made. Say so in a version that outranks that.
		if v.epoch == m.epoch && !m.gone() {
			r.edit(m, func() { m.number = v.number + uint64(min(v.fate, 1)) })
		}
		return
	}
	r.edit(m, func() {
		heard, now := m.heard, r.env.Now()
		r.copyFrom(e, m)
		if heard.After(m.heard) {
			m.heard = heard
		}
		if m.provisional, m.outside, m.reported = false, e.Outside, 0; !m.peer.Newer(p) {
			m.peer = p
		}
		if e.AliveMs > 0 && !m.gone() {
			m.since, m.until = time.Time{}, now.Add(min(time.Duration(e.AliveMs)*time.Millisecond, maxAliveFor))
		} else if m.away = true; m.since.IsZero() {
			m.since = now
		}
	})
}
