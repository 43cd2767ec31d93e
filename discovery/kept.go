package discovery

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
)

// save makes the store agree with an offer.
func (s *Services) save(t *wire.Task, o Offer) error {
	if o.Once {
		return s.erase(t, o.Service)
	}
	value, err := proto.MarshalOptions{Deterministic: true}.Marshal(&Kept{
		Scheme: o.Scheme, Addr: o.Addr, Attrs: o.Attrs, TtlMs: uint32(o.TTL.Milliseconds()), Range: uint32(o.Range), Check: o.Check,
	})
	if err != nil {
		return err
	}
	return s.update(t, func(tx store.Tx) error { return tx.Put(store.Adverts, []byte(o.Service), value) })
}

func (s *Services) erase(t *wire.Task, service string) error {
	return s.update(t, func(tx store.Tx) error { return tx.Delete(store.Adverts, []byte(service)) })
}

func (s *Services) update(t *wire.Task, change func(store.Tx) error) (err error) {
	if s.store != nil {
		t.Work(func() { err = s.store.Update(change) })
	}
	return err
}

// load returns the stored offers that can be read, and an error for the rest.
func (s *Services) load(t *wire.Task) (offers []Offer, err error) {
	if s.store == nil {
		return nil, nil
	}
	t.Work(func() {
		var damage error
		err = s.store.Scan(store.Adverts, nil, nil, func(name, value []byte) bool {
			var k Kept
			if err := proto.Unmarshal(value, &k); err != nil {
				damage = fmt.Errorf("%w: the advertisement of %q cannot be read", store.ErrDamaged, name)
				return true
			}
			offers = append(offers, Offer{
				Service: string(name), Addr: k.Addr, Attrs: k.Attrs, TTL: time.Duration(k.TtlMs) * time.Millisecond,
				Scheme: k.Scheme, Range: int(k.Range), Check: k.Check,
			})
			return true
		})
		err = errors.Join(err, damage)
	})
	return offers, err
}
