package gnls

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// leasePeriod spaces the renewals, two messages for each replica. A replica
	// whose owner dies vouches for its range for up to leaseTime.
	leasePeriod = time.Minute
	leaseTime   = 3 * leasePeriod
	// Every write reaches every replica, so ranges are compared only after a change
	// or a failure, and once an auditPeriod in case something was missed.
	auditPeriod = time.Hour
	// maxClaims bounds the owners that a node holds leases from.
	maxClaims = 256
)

var errLeaseRefused = errors.New("a replica does not agree that this node owns its range")

// replica is an owner's account of one node that holds some of its ranges.
type replica struct {
	peer    wire.Peer
	due     overlays.Set // what it should hold
	syncing overlays.Set // due, and being compared now
	synced  overlays.Set // due, compared, and sent every write since

	leased, leasedWhole overlays.Set // what it was last told
	renew               bool
	// promised is what it may believe that it has on lease. It would vouch for that,
	// so it gets every write there until it has agreed to hold less.
	promised overlays.Set
}

// claim is a replica's account of the same.
type claim struct {
	owner       peer.ID
	held, whole overlays.Set
	until       time.Time
}

func (s *Service) replica(id peer.ID) *replica {
	for _, r := range s.replicas {
		if r.peer.ID == id {
			return r
		}
	}
	return nil
}

func (s *Service) assignReplicas() {
	duties := dutiesOf(s.shards, s.owned)
	for _, d := range duties {
		if s.replica(d.peer.ID) == nil {
			s.replicas = append(s.replicas, &replica{peer: d.peer})
		}
	}
	for _, r := range s.replicas {
		var d duty
		if i := findDuty(duties, r.peer.ID); i >= 0 {
			d = duties[i]
		}
		if d.peer.Newer(r.peer) { // it has restarted, perhaps with an empty disk
			r.peer, r.syncing, r.synced = d.peer, nil, nil
		}
		if !slices.Equal(r.due, d.places) || !covers(r.synced, r.due) {
			r.due, r.syncing, r.synced = d.places, r.syncing.Intersect(d.places), r.synced.Intersect(d.places)
			s.replenisher.kick()
		}
	}
}

// unsync has places compared again with every replica but one.
func (s *Service) unsync(part overlays.Set, except peer.ID) {
	for _, r := range s.replicas {
		if r.peer.ID != except {
			r.syncing, r.synced = r.syncing.Minus(part), r.synced.Minus(part)
			s.replenisher.after(firstRetry)
		}
	}
}

func (s *Service) renew() {
	s.verified.age() // so that its size follows the load, not the uptime
	for _, r := range s.replicas {
		r.renew = true
	}
	s.replenisher.kick()
	s.giver.kick()
}

// replenish is the papers' proactive strategy: it restores the number of replicas.
func (s *Service) replenish(t *wire.Task) error {
	s.replicas = slices.DeleteFunc(s.replicas, func(r *replica) bool { return len(r.due)+len(r.promised) == 0 })
	replicas := slices.Clone(s.replicas)
	errs := make([]error, len(replicas))
	t.All(len(replicas), func(t *wire.Task, i int) {
		errs[i] = s.supply(t, replicas[i])
		s.changed.Raise()
	})
	return errors.Join(errs...)
}

// supply brings one replica up to date, and tells it what it holds, which may be nothing.
func (s *Service) supply(t *wire.Task, r *replica) error {
	if r.syncing = r.due.Intersect(s.compared).Minus(r.synced); len(r.syncing) > 0 {
		c := comparison{peer: r.peer, within: r.syncing, trusted: s.whole, push: true}
		if err := s.compare(t, c); err != nil {
			return err
		}
	}
	renewed, fresh := r.synced, r.syncing
	r.synced, r.syncing = renewed.Union(fresh), nil
	sent, whole := r.synced, r.synced.Intersect(s.whole)
	// A range that is about to be compared again keeps its old lease meanwhile.
	if s.leaving || !covers(sent, r.due.Intersect(s.compared)) && len(fresh) == 0 {
		return nil
	}
	if len(fresh) == 0 && !r.renew && slices.Equal(sent, r.leased) && covers(sent, r.promised) && slices.Equal(whole, r.leasedWhole) {
		return nil
	}
	r.promised = r.promised.Union(sent)
	reply, err := lease.Call(t, s.env, r.peer, &Lease{Renewed: renewed.Spans(), Fresh: fresh.Spans(), Whole: whole.Spans()})
	held, _ := overlays.SetFrom(reply.GetSpans())
	r.leased, r.leasedWhole, r.renew = held, whole, false
	r.synced = r.synced.Intersect(held)
	if err != nil {
		return err
	}
	if r.promised = held; !covers(held, sent) {
		return errLeaseRefused
	}
	return nil
}

func (s *Service) serveLease(req wire.Request[*Lease, *Spans]) {
	renewed, okRenewed := overlays.SetFrom(req.Body.Renewed)
	fresh, okFresh := overlays.SetFrom(req.Body.Fresh)
	whole, okWhole := overlays.SetFrom(req.Body.Whole)
	if !okRenewed || !okFresh || !okWhole {
		req.Fail(errMalformed)
		return
	}
	s.believe(req.From, renewed.Union(fresh))
	before, _ := s.leased()
	var had overlays.Set
	if i := slices.IndexFunc(s.claims, func(c claim) bool { return c.owner == req.From.ID }); i >= 0 {
		had = s.claims[i].held
		s.claims = slices.Delete(s.claims, i, i+1)
	}
	if len(s.claims) >= maxClaims {
		req.Fail(wire.ErrBusy)
		return
	}
	held := renewed.Intersect(had).Union(fresh).Minus(s.owned)
	s.void(held)
	s.claims = append(s.claims, claim{owner: req.From.ID, held: held, whole: whole, until: s.env.Now().Add(leaseTime)})
	s.handedOver(held)
	s.courted = s.courted.Minus(held)
	if after, _ := s.leased(); !covers(after.Union(s.owned), before) {
		s.stirred = s.env.Now()
		s.giver.after(giveDelay)
	}
	req.Reply(&Spans{Spans: held.Spans()})
}

// void ends the leases on places that have another owner now.
func (s *Service) void(part overlays.Set) {
	for i := range s.claims {
		s.claims[i].held = s.claims[i].held.Minus(part)
	}
}
