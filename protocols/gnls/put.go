package gnls

import (
	"errors"
	"fmt"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
	"github.com/waypost/waypost/records"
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

// publish signs a version and sends it to the record's home. Its number is the time, so
// it is usually the highest. If the home holds a higher one, publish signs above that.
func (s *Service) publish(t *wire.Task, r records.Record) (Receipt, error) {
	s.lastVersion = max(s.lastVersion+1, uint64(max(s.env.Now().UnixMicro(), 0)))
	r.Version = s.lastVersion
	defer func() { s.answers = recent[overlays.ID, cachedAnswer]{} }()

	var signedRow storage.Row
	var reply *WriteReply
	err := retry(t, s.env, func() (err error) {
		if signedRow.Stamp.Number != r.Version {
			if signedRow, err = s.sign(t, r); err != nil {
				return err
			}
		}
		reply, _, err = overlays.Call(t, s.router, writeMethod, signedRow.Home, &WriteRequest{Record: signedRow.Envelope})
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

func (s *Service) sign(t *wire.Task, r records.Record) (_ storage.Row, err error) {
	var sealed signed.Record
	key := s.config.Publisher
	t.Work(func() { sealed, err = signed.Sign(key, r) })
	if err != nil {
		return storage.Row{}, wire.Refuse(err.Error())
	}
	s.verifier.genuine.put(digestOf(sealed), struct{}{})
	return storage.AtHome(sealed), nil
}
