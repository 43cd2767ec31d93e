package mirror

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/status"
)

// maxEarly bounds the batches that a mirror remembers while it waits for an earlier one.
const maxEarly = 1024

// standing is what the reports say of a home.
type standing uint8

const (
	// unlisted has sent batches but no report, as when it has just joined or is leaving.
	unlisted standing = iota
	reporting
	// tooOld reports, and has no feed.
	tooOld
	// silent is on the roster as unreachable.
	silent
)

// home is how far a mirror has followed one member.
type home struct {
	id       peer.ID
	peer     wire.Peer
	standing standing
	// heardUntil is a time up to which the mirror has every batch, or has noted a gap.
	heardUntil int64
	lastSign   time.Time // its last batch or report
	// silentSince is what that was when the home last became silent.
	silentSince int64

	// These begin again with each epoch.
	epoch                         uint64
	batches, generation           uint64           // what the mirror has all of
	latestBatch, latestGeneration uint64           // the highest that it has heard of
	early                         map[uint64]int64 // the times of the batches that came before an earlier one
	lacking                       bool             // some version that it took is known to be missing
	compared                      time.Time        // when the last comparison began; zero if none counts
	ranges                        overlays.Set     // as of that comparison
	behindSince                   time.Time        // zero while the mirror has all that it has heard of

	comparing  bool
	recompare  bool // the comparison that is under way does not count
	pauseUntil time.Time
}

func (h *home) restart(epoch uint64) {
	h.epoch, h.batches, h.generation, h.latestBatch, h.latestGeneration, h.early = epoch, 0, 0, 0, 0, nil
	h.compared, h.recompare, h.lacking = time.Time{}, true, false
}

// tail returns the gap for what may have followed the last that the mirror has heard of an epoch.
func (h *home) tail(now int64) *Gap {
	return &Gap{Home: []byte(h.id), From: h.heardUntil, To: now, Unconfirmed: h.batches >= h.latestBatch && !h.lacking}
}

func (h *home) compareAgain(now time.Time) {
	h.compared, h.recompare = time.Time{}, true
	h.checkBehind(now)
}

// reached notes that the home has got to a position.
func (h *home) reached(p *status.FeedPosition, now time.Time) {
	if p.Epoch != h.epoch {
		return
	}
	h.latestBatch, h.latestGeneration = max(h.latestBatch, p.Batches), max(h.latestGeneration, p.Generation)
	if h.batches >= p.Batches {
		h.heardUntil = max(h.heardUntil, p.TimeUs)
	}
	h.checkBehind(now)
}

// received notes that the mirror has the batch of a position.
func (h *home) received(p *status.FeedPosition) {
	if p.Epoch != h.epoch || p.Batches <= h.batches || len(h.early) >= maxEarly {
		return
	}
	if h.early == nil {
		h.early = map[uint64]int64{}
	}
	h.early[p.Batches] = p.TimeUs
	h.skipTo(h.batches)
	h.checkBehind(h.lastSign)
}

// skipTo counts every batch up to a number as had.
func (h *home) skipTo(number uint64) {
	if number > h.batches {
		h.batches = number
		maps.DeleteFunc(h.early, func(early uint64, _ int64) bool { return early <= number })
	}
	for at, ok := h.early[h.batches+1]; ok; at, ok = h.early[h.batches+1] {
		h.batches, h.heardUntil = h.batches+1, max(h.heardUntil, at)
		delete(h.early, h.batches)
	}
}

// outdated reports whether only a comparison can bring the mirror up to date.
func (h *home) outdated() bool { return h.compared.IsZero() || h.generation < h.latestGeneration }

func (h *home) checkBehind(now time.Time) {
	if !h.outdated() && h.batches >= h.latestBatch {
		h.behindSince = time.Time{}
	} else if h.behindSince.IsZero() {
		h.behindSince = now
	}
}

// behindFor counts a home that has yet to be compared with as far behind.
func (h *home) behindFor(now time.Time) time.Duration {
	switch {
	case h.compared.IsZero():
		return time.Hour
	case h.behindSince.IsZero():
		return 0
	}
	return now.Sub(h.behindSince)
}
