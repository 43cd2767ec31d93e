package gnls

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// A flood has no end that the asker could see, so it is given floodTrips of the
	// longest round trip in the table, which covers a tree of that depth twice.
	floodTrips   = 6
	minFloodWait = 100 * time.Millisecond
	// maxHits bounds the copies that one search takes in.
	maxHits = 4096
)

// growingBlocks are the parts that Auto asks in turn: blocks of the ID space with
// a prefix of so many bits, at an XOR distance from the asker's own. With five
// other copies about, the first hit has cost 22% of a broadcast on average.
var growingBlocks = []struct {
	bits     int
	distance byte
}{{4, 0x00}, {4, 0x10}, {3, 0x20}, {3, 0x40}, {3, 0x60}, {2, 0x80}, {2, 0xc0}}

// hunt gathers the hits of one search.
type hunt struct {
	place   overlays.ID
	hits    []*Copy
	changed wire.Signal
}

func (h *hunt) add(copies []*Copy) {
	h.hits = append(h.hits, copies[:min(len(copies), maxHits-len(h.hits))]...)
	h.changed.Raise()
}

func (h *hunt) answered(_ wire.Peer, answer []byte) {
	var page Copies
	if proto.Unmarshal(answer, &page) == nil {
		h.add(page.Copies)
	}
}

func (h *hunt) found() bool { return len(h.hits) > 0 }

func (h *hunt) query(r overlays.Range) broadcast.Query {
	return broadcast.Query{Kind: searchQuery, Range: r, Payload: h.place[:]}
}

// search is the papers' reactive strategy: it looks for the records that belong
// at a place among the copies under their other keys. Acknowledgements would
// double its cost, so they are used only before it says that there are none.
func (s *Service) search(t *wire.Task, at overlays.ID, match func(record) bool) (found []record, complete bool) {
	h := &hunt{place: at}
	switch s.config.Search {
	case Auto:
		var parts []overlays.Range
		for _, b := range growingBlocks {
			id := s.overlay.Self().ID
			id[0] ^= b.distance
			parts = append(parts, overlays.Block(id, b.bits))
		}
		s.flood(t, h, parts...)
	case Broadcast:
		s.flood(t, h, overlays.Everything())
	case Clockwise, Anticlockwise, BothWays:
		s.walkRing(t, h)
	}
	if found, _ = s.rescue(t, h, match); len(found) > 0 {
		return found, false
	}
	h = &hunt{place: at}
	result := s.tree.Ask(t, h.query(overlays.Everything()), h.answered)
	found, checked := s.rescue(t, h, match)
	return found, len(found) == 0 && checked && result.Complete && len(h.hits) < maxHits
}

// flood asks one part after another until there is a hit. A late answer from an
// earlier part still counts.
func (s *Service) flood(t *wire.Task, h *hunt, parts ...overlays.Range) {
	var stops []func()
	for _, part := range parts {
		stops = append(stops, s.tree.Flood(h.query(part), h.answered))
		if h.changed.Until(t, max(floodTrips*s.longestTrip(), minFloodWait), h.found) {
			break
		}
	}
	for _, stop := range stops {
		stop()
	}
}

func (s *Service) longestTrip() (longest time.Duration) {
	for _, l := range s.overlay.Table() {
		longest = max(longest, l.RTT)
	}
	return longest
}

// rescue brings each hit to its record's home, which says whether it is current
// and stores it again at the place's new owner. A hit that cannot be checked is
// left out, since it may have been removed.
func (s *Service) rescue(t *wire.Task, h *hunt, match func(record) bool) (found []record, checked bool) {
	hits := highest(slices.DeleteFunc(s.genuine(t, h.hits), func(e entry) bool { return !e.Full() || !e.targets().has(h.place) }))
	errs := make([]error, len(hits))
	t.Each(len(hits), finishWidth, func(t *wire.Task, i int) {
		errs[i] = s.persist(t, func() (err error) {
			hits[i], err = s.bringHome(t, hits[i], places{h.place})
			return err
		})
	})
	for i, e := range hits {
		if errs[i] == nil && e.Full() && match(e.record) {
			found = append(found, e.record)
		}
	}
	return found, cmp.Or(errs...) == nil
}

// lookAround returns this node's copies of the records that belong at a place, as
// many as fit in a message.
func (s *Service) lookAround(t *wire.Task, at overlays.ID) ([]*Copy, error) {
	var hits []entry
	now, budget := s.env.Now(), pageBytes
	err := pages(func(from slot) ([]byte, error) {
		found, next, err := s.belonging(t, only(at), from, budget, func(e entry) bool { return !e.Removal() && !e.Expired(now) })
		for _, e := range found {
			hits, budget = append(hits, e), budget-e.size()
		}
		if budget <= 0 {
			next = nil
		}
		return next, err
	})
	return copiesOf(highest(hits)), err
}

func (s *Service) answerSearch(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	at, ok := overlays.IDFrom(payload)
	if !ok {
		return nil, errMalformed
	}
	copies, err := s.lookAround(t, at)
	if err != nil || len(copies) == 0 {
		return nil, err
	}
	return proto.Marshal(&Copies{Copies: copies})
}
