package gnls

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// A walk reports to its asker every reportEvery nodes. It has no
	// acknowledgements, so one that stays silent for longer has met a dead node.
	reportEvery    = 64
	minReportWait  = 2 * time.Second
	maxWalkDetours = 128
)

// walkRate limits the walks that one peer may pass on to this node.
var walkRate = broadcast.Rate{Burst: 200, Gap: time.Second / 20}

// walkRing visits the owners in the order of their ranges, starting with this
// node. On CAN that is the order of the split tree's leaves, a Z-order curve.
func (s *searcher) walkRing(t *wire.Task, res *results) {
	self, id := s.overlay.Self().ID, s.env.Rand().Uint64()
	forward, backward := overlays.Range{Low: self, High: self.Prev()}, overlays.Range{Low: self.Next(), High: self}
	if s.config.Search == BothWays {
		forward.High = forward.Middle()
		backward = overlays.Arc(forward.High, self.Prev())
	}
	s.walks[id] = res
	defer delete(s.walks, id)
	start := func(rest overlays.Range, back bool) {
		res.walking++
		// A notice to this node itself is never refused.
		_ = walkMethod.Notify(s.env, s.env.Self(), &Walk{Id: id, Asker: s.env.Self().Contact(), Place: res.place[:], Rest: rest.Span(), Backward: back})
	}
	if s.config.Search != Anticlockwise {
		start(forward, false)
	}
	if s.config.Search != Clockwise {
		start(backward, true)
	}
	for !res.found() && res.walking > 0 {
		if !res.changed.Wait(t, max(2*reportEvery*s.longestTrip(), minReportWait)) {
			return
		}
	}
}

func (s *searcher) serveReport(req wire.Request[*Report, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	if res := s.walks[req.Body.Id]; res != nil {
		if req.Body.Ended {
			res.walking--
		}
		res.add(req.Body.Copies)
	}
}

func (s *searcher) serveWalk(req wire.Request[*Walk, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	asker, okAsker := wire.PeerFrom(req.Body.Asker)
	at, okPlace := overlays.IDFrom(req.Body.Place)
	rest, okRest := overlays.RangeFrom(req.Body.Rest)
	tokens := s.walkTokens[req.From.ID]
	if !okAsker || !okPlace || !okRest || tokens.Wait(s.env.Now(), walkRate) > 0 {
		return
	}
	tokens.Take(s.env.Now(), walkRate)
	s.walkTokens.put(req.From.ID, tokens)
	s.env.Go(func(t *wire.Task) {
		if r := s.step(t, req.Body, at, rest); r != nil {
			r.Id = req.Body.Id
			_ = reportMethod.Notify(s.env, asker, r) // silence makes the asker broadcast
		}
	})
}

// step looks for copies if this node owns the next part of the walk, and passes
// the walk on if it has none. It returns what to tell the asker, if anything.
func (s *searcher) step(t *wire.Task, w *Walk, at overlays.ID, rest overlays.Range) *Report {
	on := &Walk{Id: w.Id, Asker: w.Asker, Place: w.Place, Backward: w.Backward, Visited: w.Visited, Detours: w.Detours + 1}
	self := s.overlay.Self().ID
	from, ok := overlays.IDFrom(w.From)
	if !ok {
		from = self
	}
	var progress *Report
	if s.owned.Contains(front(rest, w.Backward)) {
		hits, err := s.localHits(t, at)
		rest, ok = s.beyond(rest, w.Backward)
		if err != nil || len(hits.Copies) > 0 || !ok {
			return &Report{Copies: hits.Copies, Ended: true}
		}
		if on.Visited, on.Detours, from = w.Visited+1, 0, self; on.Visited%reportEvery == 0 {
			progress = &Report{}
		}
	}
	key := front(rest, w.Backward)
	if w.Backward {
		from = key.Prev() // as if it had overshot, which sends it to a predecessor on Chord
	}
	next, step := s.overlay.Next(key, from)
	on.Rest, on.From = rest.Span(), self[:]
	if step != overlays.Forward || on.Detours > maxWalkDetours || walkMethod.Notify(s.env, next.Peer, on) != nil {
		return &Report{Ended: true}
	}
	return progress
}

// front returns the ID at which a walk enters a range.
func front(r overlays.Range, backward bool) overlays.ID {
	if backward {
		return r.High
	}
	return r.Low
}

// beyond cuts this node's own ranges off the front of a walk's rest, and reports
// whether anything is left.
func (s *searcher) beyond(rest overlays.Range, backward bool) (overlays.Range, bool) {
	for !s.owned.Covers(overlays.SetOf(rest)) {
		switch i := slices.IndexFunc(s.owned, func(own overlays.Range) bool { return own.Contains(front(rest, backward)) }); {
		case i < 0:
			return rest, true
		case backward:
			rest.High = s.owned[i].Low.Prev()
		default:
			rest.Low = s.owned[i].High.Next()
		}
	}
	return rest, false
}
