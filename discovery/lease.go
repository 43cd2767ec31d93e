package discovery

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// renewals is how often a lease is renewed within its TTL, so one may fail.
	renewals = 3
	// maxRenewal bounds the time between renewals of a long lease, and so how long
	// its coordinate is stale, or a list that lost all its copies lacks it.
	maxRenewal = 5 * time.Minute
	// retryPause spaces the tries after a renewal or a withdrawal has failed.
	retryPause = 2 * time.Second
	// stopWidth bounds the withdrawals in flight when the node leaves.
	stopWidth = 32
)

// lease is one of this node's offers, and what the network has been told of it.
type lease struct {
	offer   Offer
	healthy bool
	ad      *Ad // the latest that was sent, or nil
	timer   wire.Timer
	err     error // why the latest could not be published
}

func (l *lease) live() bool { return l.ad != nil && !l.ad.Withdrawn }

// OfferStatus is an offer and its state.
type OfferStatus struct {
	Offer
	Healthy bool
	Err     error // why the latest renewal failed, if it did
}

// Standing is the former name of [OfferStatus].
//
// Deprecated: Use [OfferStatus].
type Standing = OfferStatus

// Offers returns this node's offers, by name.
func (s *Services) Offers() []OfferStatus {
	var all []OfferStatus
	for _, name := range slices.Sorted(maps.Keys(s.leases)) {
		l := s.leases[name]
		all = append(all, OfferStatus{l.offer, l.healthy, l.err})
	}
	return all
}

// Advertise offers a service, in place of this node's earlier offer of it, and
// keeps it alive until it is withdrawn. An offer that is not healthy is kept but
// not shown. After an error the earlier offer remains.
func (s *Services) Advertise(t *wire.Task, o Offer, healthy bool) error {
	o, err := o.Normalize()
	if err != nil {
		return err
	}
	if _, err := s.scheme(o.Scheme, o.Range); err != nil {
		return err
	}
	defer s.lock(t, o.Service)()
	old := s.leases[o.Service]
	if old == nil && len(s.leases) >= MaxOffers {
		return errkind.Invalid("%s is past the quota of %d services for one node: withdraw another first", o.Service, MaxOffers)
	}
	l := &lease{offer: o, healthy: healthy}
	if old != nil && old.offer.Scheme == o.Scheme {
		l.ad = old.ad
	}
	s.leases[o.Service] = l
	if err = s.publish(t, l); err == nil {
		err = s.save(t, o)
	}
	if err != nil {
		s.undo(l, old)
		return fmt.Errorf("cannot advertise %s: %w", o.Service, err)
	}
	if old != nil && old.offer.Scheme != o.Scheme {
		_ = s.retract(t, old) // at worst it ends with its lease, and probes deny it until then
	}
	s.schedule(l)
	return nil
}

// undo takes back an offer that some directories may hold already.
func (s *Services) undo(failed, old *lease) {
	delete(s.leases, failed.offer.Service)
	if old != nil {
		s.leases[old.offer.Service] = old
		if !old.offer.Once { // for an offer made once, a renewal would end it early
			s.renewAfter(old, retryPause)
		}
	}
	s.env.Go(func(t *wire.Task) {
		defer s.lock(t, failed.offer.Service)()
		if l := s.leases[failed.offer.Service]; l == nil || l.offer.Scheme != failed.offer.Scheme || !l.healthy {
			_ = s.retract(t, failed) // at worst it ends with its lease
		}
	})
}

// Withdraw ends this node's offer of a service. If the directories cannot be
// told, the offer has still ended here, and the error says how long they may list it.
func (s *Services) Withdraw(t *wire.Task, service string) error {
	service, err := ParseName(service)
	if err != nil {
		return err
	}
	defer s.lock(t, service)()
	l := s.leases[service]
	if l == nil {
		return errkind.NotFound("cannot withdraw %s: this node does not advertise it", service)
	}
	if err := s.erase(t, service); err != nil {
		return fmt.Errorf("cannot withdraw %s: %w", service, err)
	}
	delete(s.leases, service)
	if err := s.retract(t, l); err != nil {
		return fmt.Errorf("%s is withdrawn, but its directory could not be told and may list it for %s: %w", service, l.offer.TTL, err)
	}
	return nil
}

// SetHealthy shows or hides an offer, if it still has the given health check.
func (s *Services) SetHealthy(service, check string, healthy bool) {
	if l := s.leases[service]; l != nil && l.offer.Check == check && l.healthy != healthy {
		l.healthy = healthy
		s.renewAfter(l, 0)
	}
}

// Stop takes this node's advertisements out of the network before it leaves. The
// store keeps the offers for its next start.
func (s *Services) Stop(t *wire.Task) {
	s.stopped = true
	names := slices.Sorted(maps.Keys(s.leases))
	t.Each(len(names), stopWidth, func(t *wire.Task, i int) {
		defer s.lock(t, names[i])()
		if l := s.leases[names[i]]; l != nil {
			_ = s.retract(t, l) // at worst it ends with its lease
		}
	})
}

// lock waits until no other task is changing a service, so that its versions
// leave in order. The caller calls release when it is done.
func (s *Services) lock(t *wire.Task, service string) (release func()) {
	for s.busy[service] {
		s.freed.Wait(t, time.Minute)
	}
	s.busy[service] = true
	return func() {
		delete(s.busy, service)
		s.freed.Raise()
	}
}

func (s *Services) retract(t *wire.Task, l *lease) error {
	if l.timer != nil {
		l.timer.Stop()
	}
	l.healthy = false
	return s.publish(t, l)
}

// publish tells the network the lease's present state.
func (s *Services) publish(t *wire.Task, l *lease) error {
	o, shown := l.offer, l.healthy && !s.stopped
	if !shown && !l.live() && l.err == nil {
		return nil
	}
	s.serial++
	ad, err := Sign(t, s.env, &Claim{
		Serial: s.serial, Scheme: o.Scheme, Service: o.Service, Addr: o.Addr, Attrs: o.Attrs,
		TtlMs: uint32(o.TTL.Milliseconds()), Range: uint32(o.Range), Withdrawn: !shown, Coordinate: s.Survey.Here(),
	})
	if err == nil {
		l.ad = ad
		err = s.schemes[o.Scheme].Publish(t, ad)
	}
	l.err = err
	return err
}

// schedule sets when the lease next needs attention.
func (s *Services) schedule(l *lease) {
	switch {
	case l.offer.Once:
		s.renewAfter(l, l.offer.TTL)
	case l.err != nil:
		s.renewAfter(l, s.env.Jitter(min(retryPause, l.offer.TTL/renewals)))
	case l.healthy != l.live():
		s.renewAfter(l, 0)
	case l.healthy && l.ad.Coordinate == nil:
		// Until the advertisement has a coordinate, it is ranked last. So renew it soon.
		s.renewAfter(l, s.env.Jitter(min(surveyPeriod, l.offer.TTL/renewals)))
	case l.healthy:
		s.renewAfter(l, s.env.Jitter(min(maxRenewal, l.offer.TTL/renewals)))
	}
}

func (s *Services) renewAfter(l *lease, d time.Duration) {
	if l.timer != nil {
		l.timer.Stop()
	}
	if !s.stopped {
		l.timer = s.env.After(d, func() { s.env.Go(func(t *wire.Task) { s.renew(t, l) }) })
	}
}

func (s *Services) renew(t *wire.Task, l *lease) {
	defer s.lock(t, l.offer.Service)()
	switch {
	case s.leases[l.offer.Service] != l:
	case l.offer.Once:
		delete(s.leases, l.offer.Service)
	default:
		_ = s.publish(t, l) // the lease keeps the error, and schedule tries again
		s.schedule(l)
	}
}
