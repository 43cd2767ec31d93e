package gnls

import (
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// Stored is a stored copy as a test sees it from outside.
type Stored struct {
	Key        []byte
	Place      overlays.ID
	Head       *signed.Head
	Live, Full bool
	Size       int
}

func ReadStored(key, value []byte) (Stored, error) {
	h, err := storage.HeaderFrom(key, value)
	if err != nil {
		return Stored{}, err
	}
	r, err := h.Row()
	if err != nil {
		return Stored{}, err
	}
	return Stored{Key: h.Key[:], Place: r.Place, Head: r.Head, Live: r.Live(), Full: r.Full(), Size: len(value)}, nil
}

// Ways returns each way in which a member can hand a record to the node that owns its id.
func (s *Service) Ways(r signed.Record) map[string]func(*wire.Task) error {
	e := storage.AtHome(r)
	return map[string]func(*wire.Task) error{
		"write": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, writeMethod, e.Home, &WriteRequest{Record: r.Envelope})
			return err
		},
		"found": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, writeMethod, e.Home, &WriteRequest{Found: copyOf(e)})
			return err
		},
		"place": func(t *wire.Task) error {
			_, _, err := overlays.Call(t, s.router, placeMethod, e.Home, copyOf(e))
			return err
		},
		"replicate": func(t *wire.Task) error {
			owner, err := s.router.Locate(t, e.Home, 0)
			if err == nil {
				_, err = replicateMethod.Call(t, s.env, owner.Owner.Peer, &Batch{Copies: []*Copy{copyOf(e)}})
			}
			return err
		},
	}
}

// Claim tells a node that this one owns every place, as one that the overlay has
// passed over tells its heirs of its range.
func (s *Service) Claim(t *wire.Task, heir wire.Peer) error {
	_, err := takeoverMethod.Call(t, s.env, heir, &TakeoverRequest{Owned: everywhere().Spans()})
	return err
}

// Lease is Claim in the words of an owner that has finished its takeover.
func (s *Service) Lease(t *wire.Task, heir wire.Peer) error {
	_, err := leaseMethod.Call(t, s.env, heir, &Lease{Renewed: everywhere().Spans()})
	return err
}

// Plant stores a record at its home's place on this node with no check, as a
// hostile node could.
func (s *Service) Plant(t *wire.Task, r signed.Record, pending ...overlays.ID) error {
	row := storage.AtHome(r)
	row.Pending = pending
	_, err := s.store.Merge(t, row)
	return err
}

// Complete reports whether this node would tell a new owner that it has every write at a place.
func (s *Service) Complete(at overlays.ID) bool { return s.is(at, ranges.Complete...) }

func (s *Service) Authoritative(at overlays.ID) bool { return s.is(at, ranges.Authoritative) }
func (s *Service) Ranges() string                    { return describe(&s.ranges, ranges.HandingOff) }
func (s *Service) Fingerprint() uint64               { return fingerprint(&s.ranges, ranges.HandingOff) }

func (s *Service) TakenOver() bool                { return s.ranges.In(ranges.Authoritative).Covers(s.owned) }
func (s *Service) Rebuilding(at overlays.ID) bool { return s.is(at, ranges.Rebuilding) }

// SendCopy sends a version to the owner of one of its places, as its home does.
func (s *Service) SendCopy(t *wire.Task, r signed.Record, at overlays.ID) error {
	_, _, err := overlays.Call(t, s.router, placeMethod, at, copyOf(storage.AtHome(r).At(at)))
	return err
}

// RowsPromised counts the rows that this node lists for an owner that is making it a replica of everything.
func (s *Service) RowsPromised(t *wire.Task) (int, error) {
	reply, err := compareMethod.Call(t, s.env, s.env.Self(), &CompareRequest{Spans: everywhere().Spans(), Replica: true})
	return len(reply.GetMarks()) / storage.VersionLen, err
}

var Retry = retry
