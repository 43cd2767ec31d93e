package gnls

import (
	"errors"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/records"
)

const (
	// patience is how long an operation is tried again while nodes are busy or
	// ranges change hands.
	patience = 30 * time.Second
	maxRetry = time.Second
)

// Receipt acknowledges a write: every replica of every key, and of every dropped
// key's tombstone, has it on disk.
type Receipt struct {
	ID      string
	Version uint64
	Copies  int
}

// Put stores a record under this node's publisher, in place of the one with the
// same scope, source and id. An error that does not match [records.ErrInvalid]
// leaves open whether the write takes effect.
func (s *Service) Put(t *wire.Task, r records.Record) (Receipt, error) {
	r, err := r.Normalize()
	if err != nil {
		return Receipt{}, err
	}
	return s.publish(t, r)
}

// Remove removes this node's publisher's record of that name.
func (s *Service) Remove(t *wire.Task, scope, source, id string) (Receipt, error) {
	return s.publish(t, records.Record{Scope: scope, Source: source, ID: id})
}

func (s *Service) publish(t *wire.Task, r records.Record) (Receipt, error) {
	s.version = max(s.version+1, uint64(max(s.env.Now().UnixMicro(), 0)))
	r.Version = s.version
	defer func() { s.answers = recent[overlays.ID, cachedAnswer]{} }()

	var rec record
	var reply *WriteReply
	err := s.persist(t, func() (err error) {
		if rec.stamp.version != r.Version {
			if rec, err = s.sign(t, r); err != nil {
				return err
			}
		}
		reply, _, err = overlays.Call(t, s.router, write, rec.home, &WriteRequest{Record: rec.Envelope})
		if err == nil && reply.SignAbove != 0 {
			r.Version = max(r.Version, reply.SignAbove) + 1
			return errOvertaken
		}
		return err
	})
	if err != nil {
		return Receipt{}, fmt.Errorf("write record %q: %w", r.ID, err)
	}
	return Receipt{ID: r.ID, Version: r.Version, Copies: int(reply.Copies)}, nil
}

var errOvertaken = errors.New("others keep writing higher versions")

func (s *Service) sign(t *wire.Task, r records.Record) (rec record, err error) {
	var sealed signed.Record
	key := s.config.Publisher
	t.Work(func() { sealed, err = signed.Sign(key, r) })
	if err != nil {
		return record{}, wire.Refuse(err.Error())
	}
	rec = recordOf(sealed)
	s.verified.put(rec.digest(), struct{}{})
	return rec, nil
}

// persist tries until it succeeds, is refused, or runs out of patience. The first
// retry is at once, and the pauses that then grow are what slows a writer down
// when nodes are busy.
func (s *Service) persist(t *wire.Task, try func() error) error {
	began := s.env.Now()
	for pause := time.Duration(0); ; pause = min(max(2*pause, firstRetry), maxRetry) {
		err := try()
		if err == nil || errors.Is(err, wire.ErrRefused) || errors.Is(err, overlays.ErrNotJoined) || s.env.Now().Sub(began) > patience {
			return err
		}
		t.Sleep(s.env.Jitter(pause))
	}
}
