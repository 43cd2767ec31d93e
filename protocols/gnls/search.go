package gnls

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// A flood has no end that the asker could see, so it is given floodTrips of the
	// longest round trip in the table: enough to go down a tree of that depth and back.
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

// searcher is the papers' reactive strategy. It looks for the records that belong at a
// place among the copies under their other keys.
type searcher struct {
	*node
	walks      map[uint64]*results // this node's own, by id
	walkTokens cache[peer.ID, broadcast.TokenBucket]
}

// results gathers the hits of one search.
type results struct {
	place   overlays.ID
	hits    []*Copy
	cut     bool // some node had more hits than it could send, or we could take
	walking int  // walks that have not ended
	changed wire.Signal
}

func (res *results) add(copies []*Copy) {
	res.hits = append(res.hits, copies[:min(len(copies), maxHits-len(res.hits))]...)
	res.changed.Raise()
}

func (res *results) answered(_ wire.Peer, answer []byte) {
	var page Copies
	if proto.Unmarshal(answer, &page) == nil {
		res.add(page.Copies)
		res.cut = res.cut || len(page.Next) > 0 || len(res.hits) == maxHits
	}
}

func (res *results) found() bool { return len(res.hits) > 0 }

func (res *results) query(r overlays.Range) broadcast.Query {
	return broadcast.Query{Kind: searchQuery, Range: r, Payload: res.place[:]}
}

// search first runs without acknowledgements, which would double its cost. Only if it
// finds nothing does it run again with them, to be sure that every node has looked.
func (s *searcher) search(t *wire.Task, at overlays.ID, match func(storage.Row) bool) (found []storage.Row, complete bool, missing []peer.ID) {
	res := &results{place: at}
	switch s.config.Search {
	case Auto:
		var parts []overlays.Range
		for _, b := range growingBlocks {
			id := s.overlay.Self().ID
			id[0] ^= b.distance
			parts = append(parts, overlays.Block(id, b.bits))
		}
		s.flood(t, res, parts...)
	case Broadcast:
		s.flood(t, res, overlays.Everything())
	case Clockwise, Anticlockwise, BothWays:
		s.walkRing(t, res)
	}
	if found, _ = s.checkHits(t, res, match); len(found) > 0 {
		return found, false, nil
	}
	res = &results{place: at}
	var result broadcast.Result
	var accounted bool
	t.All(2, func(t *wire.Task, i int) {
		if i == 0 {
			result = s.tree.Ask(t, res.query(overlays.Everything()), res.answered)
		} else {
			missing, accounted = s.askHolders(t, res)
		}
	})
	found, checked := s.checkHits(t, res, match)
	return found, len(found) == 0 && checked && result.Complete && !res.cut && accounted, missing
}

// askHolders asks each member that may hold the place for its rows there, since a broadcast
// does not tell whom it has missed. It reports whether all have answered.
func (s *searcher) askHolders(t *wire.Task, res *results) (missing []peer.ID, all bool) {
	near, err := s.rollCall(t, only(res.place))
	t.All(len(near.Present), func(t *wire.Task, i int) {
		reply, failed := peekMethod.Call(t, s.env, near.Present[i], &PeekRequest{Prefix: res.place[:]})
		if res.add(reply.GetCopies()); failed != nil {
			near.Missing = append(near.Missing, near.Present[i])
		}
	})
	return namesOf(near.Missing), err == nil && len(near.Missing) == 0
}

// flood asks one part after another until there is a hit. A late answer from an
// earlier part still counts.
func (s *searcher) flood(t *wire.Task, res *results, parts ...overlays.Range) {
	var stops []func()
	for _, part := range parts {
		stops = append(stops, s.tree.Flood(res.query(part), res.answered))
		if res.changed.Until(t, max(floodTrips*s.longestTrip(), minFloodWait), res.found) {
			break
		}
	}
	for _, stop := range stops {
		stop()
	}
}

func (s *searcher) longestTrip() (longest time.Duration) {
	for _, l := range s.overlay.Table() {
		longest = max(longest, l.RTT)
	}
	return longest
}

// checkHits sends each hit to its record's home, which says whether it is current
// and stores it again at the place's new owner. A hit that cannot be checked is
// left out, since it may have been removed.
func (s *searcher) checkHits(t *wire.Task, res *results, match func(storage.Row) bool) (found []storage.Row, checked bool) {
	hits := highest(slices.DeleteFunc(s.verifier.genuineRows(t, res.hits), func(r storage.Row) bool { return !r.Full() || !r.Targets().Has(res.place) }))
	errs := make([]error, len(hits))
	t.Each(len(hits), sendWidth, func(t *wire.Task, i int) {
		errs[i] = s.retry(t, func() (err error) {
			hits[i], _, err = s.outbox.sendHome(t, hits[i], storage.Places{res.place})
			return err
		})
	})
	for i, r := range hits {
		if errs[i] == nil && r.Full() && match(r) {
			found = append(found, r)
		}
	}
	return found, cmp.Or(errs...) == nil
}

// localHits returns this node's copies of the records that belong at a place, as
// many as fit in a message.
func (s *searcher) localHits(t *wire.Task, at overlays.ID) (*Copies, error) {
	now := s.env.NetworkTime()
	hits, next, err := s.store.Select(t, storage.Query{Within: everywhere(), Test: func(r storage.Row) bool {
		return r.Full() && r.Targets().Has(at) && !r.Removal() && !r.Expired(now)
	}}, storage.Key{}, storage.PageBytes)
	return &Copies{Copies: copiesOf(highest(hits)), Next: next}, err
}

func (s *searcher) answer(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	at, ok := overlays.IDFrom(payload)
	if !ok {
		return nil, errMalformed
	}
	hits, err := s.localHits(t, at)
	if err != nil || len(hits.Copies) == 0 {
		return nil, err
	}
	return proto.Marshal(hits)
}

// highest returns the highest version of each record among some rows, in order of name.
func highest(rows []storage.Row) []storage.Row {
	slices.SortStableFunc(rows, func(a, b storage.Row) int { return cmp.Or(a.Name.Compare(b.Name), b.Stamp.Compare(a.Stamp)) })
	return slices.CompactFunc(rows, func(a, b storage.Row) bool { return a.Name == b.Name })
}
