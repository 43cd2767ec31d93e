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
	// startTries is for a node's first comparison. Without it, the node would later take those
	// who died while it was down for members that went on without it.
	startTries = 3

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
	s.withNeighbour(t, 1)
}

// Refresh is for a node that has stepped aside, and hears no reports. Without it, the node
// would not know the members that have joined since, and might not find its way back.
func (r *Roster) Refresh() { r.syncer.job.Kick() }

// withNeighbour fetches from a random neighbour. If so many fail, the next period tries others.
func (s *syncer) withNeighbour(t *wire.Task, tries int) {
	for range tries {
		if peers := overlays.Gateways(s.overlay); len(peers) == 0 || s.fetch(t, peers[s.env.Rand().IntN(len(peers))]) == nil {
			return
		}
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
				s.settle()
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
		digests[bucketOf(m, buckets)] ^= m.digest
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
			return mine[bucket] != theirs[bucket]
		}))
	}
}

// page returns the next entries that pass a test, as many as fit in a message.
func (r *Roster) page(after []byte, limit int, test func(*member) bool) *Entries {
	page, size := &Entries{Provisional: !r.settled()}, 0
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
	e.Reported = m.reported
	switch {
	case m == r.self:
		e.AliveMs, e.Outside = uint32(firstReportWait.Milliseconds()), m.outside
	case m.alive():
		e.AliveMs, e.Outside = uint32(min(max(m.until.Sub(r.env.Now()), time.Millisecond), maxAliveFor).Milliseconds()), m.outside
	}
	return e
}

// settled reports whether this node knows who the members are. One that has only the peers
// that it remembers does not, and neither does a joiner that has met only such nodes.
func (r *Roster) settled() bool { return r.disk.header.GetInformed() && r.count().provisional == 0 }

// settle drops the provisional entries, on the word of a node that knows better.
func (r *Roster) settle() {
	if r.count().provisional > 0 {
		r.drop(func(m *member) bool { return m.provisional })
	}
	r.disk.inform()
	r.changed()
}

// merge takes in those of another node's entries that are newer than ours.
func (r *Roster) merge(entries []*Entry) {
	settled := r.settled()
	outlived := false
	for _, e := range entries {
		p, ok := wire.PeerFrom(e.GetContact())
		_, known := Entry_Fate_name[int32(e.GetFate())]
		switch m := r.byPeer[p.ID]; {
		case !ok, !known, m == nil && len(r.sorted) >= maxEntries, e.Provisional && (m != nil || settled):
		case e.Provisional:
			r.addProvisional(p)
			r.disk.inform()
		default:
			// One report may have been on its way when the member died.
			later := m == nil || e.Epoch > m.epoch || e.Epoch == m.epoch && m.reported > 0 && e.Reported > m.reported+1
			if m = r.mergeOne(p, e); m.epoch == e.Epoch && m.unreachable() {
				if m.reported = max(m.reported, e.Reported); later {
					m.wentOn, outlived = r.started && settled, true
				}
			}
		}
	}
	if outlived && r.started && settled {
		r.tellOutlived()
	}
	r.changed()
}

func (r *Roster) tellOutlived() {
	var peers []wire.Peer
	for _, m := range r.filter(func(m *member) bool { return m.wentOn && m.unreachable() }) {
		peers = append(peers, m.peer)
	}
	for _, fn := range r.onOutlived {
		fn(peers)
	}
}

func (r *Roster) addProvisional(p wire.Peer) {
	m := r.entry(p)
	r.edit(m, func() { m.provisional, m.since = true, r.env.Now() })
}

func (r *Roster) mergeOne(p wire.Peer, e *Entry) *member {
	m, v := r.byPeer[p.ID], versionOf(e)
	switch {
	case m == nil:
		m = r.entry(p)
	case m == r.self && p.Newer(r.env.Self()):
		r.hooks.Twin(p)
		return m
	case v.compare(m.version) <= 0 && !m.provisional:
		return m
	case m == r.self, m.alive() && v.epoch == m.epoch && (v.fate == Entry_MEMBER || m.reported > v.number):
		// It has reported since the tombstone was made. Say so in a version that outranks that.
		if v.epoch == m.epoch && !m.gone() {
			r.edit(m, func() { m.number = v.number + uint64(min(v.fate, 1)) })
		}
		return m
	}
	r.edit(m, func() {
		heard, now := m.heard, r.env.Now()
		r.copyFrom(e, m)
		if heard.After(m.heard) {
			m.heard = heard
		}
		if m.provisional, m.outside, m.reported, m.told = false, e.Outside, e.Reported, now; !m.peer.Newer(p) {
			m.peer = p
		}
		if e.AliveMs > 0 && !m.gone() {
			m.since, m.until = time.Time{}, now.Add(min(time.Duration(e.AliveMs)*time.Millisecond, maxAliveFor))
		} else if m.away = true; m.since.IsZero() {
			m.since = now
		}
	})
	return m
}
