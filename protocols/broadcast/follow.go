package broadcast

import (
	"fmt"
	"math"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// followLimit is how long Listen looks for a member that will relay.
const followLimit = 20 * time.Second

// following is one topic of a node that is not a member: the other end of a relay.
type following struct {
	// A topic has its own ledger, since another topic's relay may run ahead.
	ledger     *ledger
	subscribed bool
	begun      bool // some member has relayed it before
	changed    wire.Signal
	err        error
}

// follow returns once a member relays the topic.
func (tp *Topics) follow(t *wire.Task, topic string, a *audience) error {
	env := tp.tree.env
	if a.following == nil {
		a.following = &following{ledger: newLedger(env, &tp.tree.stats), err: overlays.ErrNotJoined}
		env.Go(func(t *wire.Task) {
			for len(a.listeners) > 0 {
				if peers := overlays.Peers(tp.tree.overlay); len(peers) > 0 {
					a.following.err = tp.pullFrom(t, peers[env.Rand().IntN(len(peers))], topic, a)
				}
				a.following.subscribed = false
				t.Sleep(env.Jitter(maxPause))
			}
		})
	}
	f := a.following
	if !f.changed.Until(t, followLimit, func() bool { return f.subscribed }) {
		return fmt.Errorf("no member will relay the topic: %w", f.err)
	}
	return nil
}

// pullFrom delivers a member's batches until that fails or nobody listens.
func (tp *Topics) pullFrom(t *wire.Task, member wire.Peer, topic string, a *audience) error {
	env, f := tp.tree.env, a.following
	id, earlier := env.Rand().Uint64(), f.begun
	for round := uint32(0); len(a.listeners) > 0; round++ {
		batch, err := pull.Call(t, env, member, &Pull{Topic: topic, Relay: id, Round: round})
		if err != nil {
			return err
		}
		if round == 0 {
			f.subscribed, f.begun = true, true
			f.changed.Raise()
		}
		// What was sent between two relays cannot be counted.
		if round == 0 && earlier || batch.Missed > 0 {
			for _, l := range a.listeners {
				(*l).Miss(int(min(batch.Missed, math.MaxInt32)))
			}
		}
		tp.open(t, batch.Posts, topic, f.ledger)
	}
	return nil
}

// open checks and delivers relayed posts, since a member could make them up.
func (tp *Topics) open(t *wire.Task, posts []*Post, topic string, l *ledger) {
	for _, post := range posts {
		tp.tree.unseal(post, func(letter *Letter, err error) {
			if err != nil || letter.Topic != topic {
				return
			}
			if e, err := tp.admit(l, letter); err == nil {
				tp.deliver(e, post, letter)
			}
		})
	}
	t.Wait(func(wake func()) { tp.tree.lane.add(func() {}, wake) })
}
