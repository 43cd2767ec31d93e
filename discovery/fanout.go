package discovery

import (
	"bytes"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

// AskAll sends a request to several peers at once, and returns the replies that
// come within timeout, so that a dead peer holds nobody up for long.
func AskAll[Q, R proto.Message](t *wire.Task, env *wire.Env, m wire.Method[Q, R], peers []wire.Peer, q Q, timeout time.Duration) []R {
	var replies []R
	var changed wire.Signal
	open := len(peers)
	for _, p := range peers {
		m.Start(env, p, q, func(reply R, err error) {
			if err == nil {
				replies = append(replies, reply)
			}
			if open--; open == 0 {
				changed.Raise()
			}
		})
	}
	changed.Until(t, timeout, func() bool { return open == 0 })
	return slices.Clip(replies)
}

// Merge adds to listings those that it lacks, unchecked, up to [MaxLimit] in all.
func Merge(listings, more []*Listing) []*Listing {
	for _, l := range more[:min(len(more), MaxLimit)] {
		same := func(have *Listing) bool {
			return bytes.Equal(have.Signature, l.Signature) && bytes.Equal(have.Claim, l.Claim)
		}
		if len(listings) < MaxLimit && len(l.Claim) <= maxClaim && len(l.Signature) <= maxSignature && !slices.ContainsFunc(listings, same) {
			listings = append(listings, l)
		}
	}
	return listings
}
