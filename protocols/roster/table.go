package roster

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// Past maxUnreachable or maxTombstones, the oldest of that kind are dropped. A node with
	// more than half of its roster unreachable forgets nobody, so under heavy churn it is
	// these limits that bound the roster. Status bounds the members that are alive.
	maxUnreachable = 1 << 15
	maxTombstones  = 1 << 14
	// tombstoneTime is how long a node may be away, and not bring back a member that has gone.
	tombstoneTime = 30 * 24 * time.Hour
	// maxEntries is where a peer's entries are refused until the next trim.
	maxEntries = 1 << 17
)

// member is one entry. Its times are on this node's clock.
type member struct {
	id   overlays.ID
	peer wire.Peer // with the latest addresses known
	version
	release string
	store   uint64 // 0 if it has not said
	offers  []byte
	profile
	heard       time.Time // zero if no report is known
	since       time.Time // when it became unreachable or was gone; zero while it is alive
	provisional bool

	// The rest is not kept on disk.
	until    time.Time // it is alive until then
	reported uint64    // the number of its last report, to this node or another
	told     time.Time // when another node's word last changed its version
	digest   uint64    // of its version
	outside  bool
	listens  bool      // it wants the feed of changes
	unfit    bool      // it is outside, or its disk has failed
	away     bool      // it has been out of touch, and the watchers have yet to hear of its return
	wentOn   bool      // it was still running after this node last heard from it
	answered time.Time // when it last answered a probe
	probed   time.Time
}

// version orders what nodes know of one member.
type version struct {
	epoch, number uint64
	fate          Entry_Fate
}

func (v version) compare(w version) int {
	return cmp.Or(cmp.Compare(v.epoch, w.epoch), cmp.Compare(v.number, w.number), cmp.Compare(v.fate, w.fate))
}

func (m *member) gone() bool        { return m.fate != Entry_MEMBER }
func (m *member) alive() bool       { return !m.gone() && m.since.IsZero() }
func (m *member) unreachable() bool { return !m.gone() && !m.since.IsZero() }

// hash hashes a member's ID together with some numbers.
func (m *member) hash(numbers ...uint64) uint64 {
	buf := append(make([]byte, 0, 64), m.id[:]...)
	for _, n := range numbers {
		buf = binary.BigEndian.AppendUint64(buf, n)
	}
	sum := sha256.Sum256(buf)
	return binary.BigEndian.Uint64(sum[:])
}

// table holds the entries, and knows which have yet to be saved.
type table struct {
	sorted []*member // by ID
	byPeer map[peer.ID]*member
	dirty  map[peer.ID]bool
	counts *counts // nil after a change
	census *Census // likewise
	stores uint64  // see [Roster.Fingerprint]
	losses uint64
}

type counts struct{ alive, unfit, unreachable, provisional, listening int }

// search returns the position of the first entry whose ID is not below id.
func (tb *table) search(id overlays.ID) int {
	i, _ := slices.BinarySearchFunc(tb.sorted, id, func(m *member, id overlays.ID) int { return m.id.Compare(id) })
	return i
}

// after returns the entries past a cursor from a message.
func (tb *table) after(cursor []byte) []*member {
	id, ok := overlays.IDFrom(cursor)
	if !ok {
		return tb.sorted
	}
	i := tb.search(id)
	if i < len(tb.sorted) && tb.sorted[i].id == id {
		i++
	}
	return tb.sorted[i:]
}

// entry returns a peer's entry, which it adds if there is none.
func (tb *table) entry(p wire.Peer) *member {
	m := tb.byPeer[p.ID]
	if m == nil {
		m = &member{id: overlays.PeerID(p.ID), peer: p}
		tb.sorted, tb.byPeer[p.ID] = slices.Insert(tb.sorted, tb.search(m.id), m), m
		tb.stores ^= m.storeHash()
		tb.edit(m, func() {})
	}
	return m
}

// edit changes what is kept of a member on disk. Nothing else may.
func (tb *table) edit(m *member, change func()) {
	store, fate := m.store, m.fate
	tb.stores ^= m.storeHash()
	change()
	tb.stores ^= m.storeHash()
	m.digest = m.hash(m.epoch, m.number, uint64(m.fate))
	if store != 0 && m.store != store || fate != m.fate && m.fate == Entry_FORGOTTEN {
		tb.losses++
	}
	tb.touch(m)
}

func (tb *table) touch(m *member) { tb.dirty[m.peer.ID], tb.counts, tb.census = true, nil, nil }

func (m *member) storeHash() uint64 {
	if m.fate == Entry_FORGOTTEN {
		return m.hash(m.store, uint64(m.fate))
	}
	return m.hash(m.store)
}

// drop deletes the entries that pass a test, and leaves no tombstones.
func (tb *table) drop(test func(*member) bool) {
	tb.sorted = slices.DeleteFunc(tb.sorted, func(m *member) bool {
		if !test(m) {
			return false
		}
		delete(tb.byPeer, m.peer.ID)
		tb.stores ^= m.storeHash()
		tb.touch(m)
		return true
	})
}

// trim keeps the table within its limits, and returns how many unreachable members it has dropped.
func (tb *table) trim(now time.Time) int {
	tb.drop(func(m *member) bool { return m.gone() && now.Sub(m.since) > tombstoneTime })
	tb.keepNewest(maxTombstones, (*member).gone)
	return tb.keepNewest(maxUnreachable, (*member).unreachable)
}

func (tb *table) keepNewest(limit int, kind func(*member) bool) (dropped int) {
	if len(tb.sorted) <= limit {
		return 0
	}
	all := tb.filter(kind)
	if len(all) <= limit {
		return 0
	}
	slices.SortStableFunc(all, func(a, b *member) int { return b.since.Compare(a.since) })
	oldest := make(map[*member]bool, len(all)-limit)
	for _, m := range all[limit:] {
		oldest[m] = true
	}
	tb.drop(func(m *member) bool { return oldest[m] })
	return len(oldest)
}

func (tb *table) filter(test func(*member) bool) (members []*member) {
	for _, m := range tb.sorted {
		if test(m) {
			members = append(members, m)
		}
	}
	return members
}

func (tb *table) count() counts {
	if tb.counts != nil {
		return *tb.counts
	}
	var c counts
	for _, m := range tb.sorted {
		switch {
		case m.alive() && m.unfit:
			c.alive, c.unfit = c.alive+1, c.unfit+1
		case m.alive():
			c.alive++
		case m.unreachable():
			c.unreachable++
		}
		if m.alive() && m.listens {
			c.listening++
		}
		if m.provisional {
			c.provisional++
		}
	}
	tb.counts = &c
	return c
}
