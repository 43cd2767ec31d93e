package gnls

import (
	"fmt"
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Stored is a stored copy as a test sees it from outside.
type Stored struct {
	Slot       []byte
	Place      overlays.ID
	Head       *signed.Head
	Live, Full bool
	Size       int
}

func ReadStored(key, value []byte) (Stored, error) {
	r, err := rowFrom(key, value)
	if err != nil {
		return Stored{}, err
	}
	e, err := r.entry()
	if err != nil {
		return Stored{}, err
	}
	return Stored{Slot: r.slot[:], Place: e.place, Head: e.Head, Live: e.live(), Full: e.Full(), Size: len(value)}, nil
}

// Ways returns each way in which a member can hand a record to the node that owns its id.
func (s *Service) Ways(r signed.Record) map[string]func(*wire.Task) error {
	e := entryOf(recordOf(r))
	return map[string]func(*wire.Task) error{
		"write": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, write, e.home, &WriteRequest{Record: r.Envelope})
			return err
		},
		"found": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, write, e.home, &WriteRequest{Found: e.copy()})
			return err
		},
		"place": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, place, e.home, e.copy())
			return err
		},
		"keep": func(t *wire.Task) error {
			owner, err := s.router.Locate(t, e.home, 0)
			if err == nil {
				_, err = keep.Call(t, s.env, owner.Owner.Peer, &Batch{Copies: []*Copy{e.copy()}})
			}
			return err
		},
	}
}

// Claim tells a node that this one owns every place, as one that the overlay has
// passed over tells its heirs of its range.
func (s *Service) Claim(t *wire.Task, heir wire.Peer) error {
	_, err := vouch.Call(t, s.env, heir, &Spans{Spans: everywhere().Spans()})
	return err
}

// Plant stores a record at its home's place on this node with no check, as a
// hostile node could.
func (s *Service) Plant(t *wire.Task, r signed.Record) error {
	_, err := s.ledger.mergeAll(t, []entry{entryOf(recordOf(r))})
	return err
}

// Vouches reports whether this node would tell a new owner that it has every write at a place.
func (s *Service) Vouches(at overlays.ID) bool { return s.vouched().Contains(at) }

func (s *Service) Authoritative(at overlays.ID) bool { return s.whole.Contains(at) }
func (s *Service) CheckInvariants() error            { return nil }
func (s *Service) Ranges() string                    { return fmt.Sprint(s.owned, s.whole) }
func (s *Service) Moves() (n uint64) {
	for _, set := range []overlays.Set{s.owned, s.whole} {
		for _, r := range set {
			n = n*31 + uint64(r.Low[0])<<24 + uint64(r.Low[1])<<16 + uint64(r.High[0])<<8 + uint64(r.High[1])
		}
	}
	return n
}
