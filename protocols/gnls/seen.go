package gnls

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// A node remembers a version for seenPeriod at least, and for as long as any member is
	// unreachable. But it keeps only the latest records, as many as have maxSeen keys.
	seenPeriod = time.Minute
	maxSeen    = 1 << 15
	// expiryMargin allows for an owner whose clock is ahead, and which has deleted an expired row.
	expiryMargin = 5 * time.Minute
)

// seenVersions gives a node monotonic reads. While a partition heals, a lookup may go to
// either side's owner, and that owner may not yet know of the heal. Only the asker can tell
// that the answer is older than one that it has shown, or written.
type seenVersions struct {
	env           *wire.Env // nil without a roster
	recent, older seenGeneration
}

type seenGeneration struct {
	numbers map[overlays.ID]uint64     // by name
	holders map[overlays.ID]seenHolder // by place: one record that has the key
}

type seenHolder struct {
	name      overlays.ID
	number    uint64
	expiresMs int64 // 0 is never
}

func (s *seenVersions) start(env *wire.Env, members *roster.Roster) {
	s.env = env
	// A record that was lost with a store leaves no tombstone, and must be allowed to be missing.
	losses := members.Losses()
	members.Watch(func() {
		if members.Losses() != losses {
			losses = members.Losses()
			clear(s.recent.holders)
			clear(s.older.holders)
		}
	})
	env.Every(seenPeriod*4/3, func() {
		if members.Summary().Unreachable == 0 {
			s.rotate()
		}
	})
}

func (s *seenVersions) rotate() { s.recent, s.older = seenGeneration{}, s.recent }

func (s *seenVersions) add(r storage.Row) {
	if s.env == nil || s.outdates(r) {
		return
	}
	if max(len(s.recent.numbers), len(s.recent.holders)) >= maxSeen {
		s.rotate()
	}
	if s.recent.numbers == nil {
		s.recent = seenGeneration{map[overlays.ID]uint64{}, map[overlays.ID]seenHolder{}}
	}
	if s.recent.numbers[r.Name] == r.Stamp.Number {
		return
	}
	s.recent.numbers[r.Name] = r.Stamp.Number
	holder := seenHolder{r.Name, r.Stamp.Number, r.Head.ExpiresMs}
	for _, at := range r.Places {
		s.recent.holders[at] = holder
	}
	if !r.Removal() {
		s.recent.holders[r.Home] = holder
	}
}

// outdates reports whether a higher version of a row's record has been seen.
func (s *seenVersions) outdates(r storage.Row) bool {
	return s.highest(r.Name) > r.Stamp.Number
}

func (s *seenVersions) highest(name overlays.ID) uint64 {
	return max(s.recent.numbers[name], s.older.numbers[name])
}

// request returns a lookup that names a version which the owner of a place must have, or have replaced.
func (s *seenVersions) request(at overlays.ID) *LookupRequest {
	h, ok := s.recent.holders[at]
	if !ok {
		h, ok = s.older.holders[at]
	}
	if !ok || h.expiresMs != 0 && s.env.NetworkTime().Add(expiryMargin).UnixMilli() > h.expiresMs {
		return new(LookupRequest)
	}
	return &LookupRequest{SeenName: h.name[:], SeenVersion: h.number}
}
