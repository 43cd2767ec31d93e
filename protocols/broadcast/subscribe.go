package broadcast

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// subscribeTimeout is how long Listen looks for a member that will relay.
const subscribeTimeout = 20 * time.Second

// subscription is a non-member's side of a relay, for one topic.
type subscription struct {
	// Another topic's relay may run ahead, and would move a shared window past this
	// topic's letters. So each topic has its own.
	window        *replayWindow
	subscribed    bool
	relayedBefore bool // some member has relayed it before
	changed       wire.Signal
	err           error
}

// subscribe returns once a member relays the topic.
func (tp *Topics) subscribe(t *wire.Task, topic string, a *topicListeners) error {
	f := tp.subscriptionOf(topic, a)
	if !f.changed.Until(t, subscribeTimeout, func() bool { return f.subscribed || a.subscription != f }) {
		return fmt.Errorf("no member will relay the topic: %w", f.err)
	}
	return nil
}

// subscriptionOf returns a topic's subscription, which it starts if need be.
func (tp *Topics) subscriptionOf(topic string, a *topicListeners) *subscription {
	if a.subscription != nil {
		return a.subscription
	}
	env := tp.tree.env
	f := &subscription{window: newReplayWindow(env, &tp.tree.stats), err: overlays.ErrNotJoined}
	a.subscription = f
	env.Go(func(t *wire.Task) {
		for a.wants(f) {
			if peers := overlays.Gateways(tp.tree.overlay); len(peers) > 0 {
				f.err = tp.pullFrom(t, peers[env.Rand().IntN(len(peers))], topic, a, f)
			}
			f.subscribed = false
			t.Sleep(env.Jitter(maxPause))
		}
	})
	return f
}

func (a *topicListeners) wants(f *subscription) bool {
	return len(a.listeners) > 0 && a.subscription == f
}

// FollowMembership keeps the listeners hearing after this node has left the overlay, or has
// come back to it. They are told that they may have missed messages at the change.
func (tp *Topics) FollowMembership() {
	for _, topic := range slices.Sorted(maps.Keys(tp.topics)) {
		switch a := tp.topics[topic]; {
		case !tp.tree.Member():
			tp.subscriptionOf(topic, a).relayedBefore = true
		case a.subscription != nil:
			a.subscription.changed.Raise()
			a.subscription = nil
			for _, l := range a.listeners {
				(*l).Miss(0)
			}
		}
	}
}

// pullFrom delivers a member's batches until that fails or they are no longer wanted.
func (tp *Topics) pullFrom(t *wire.Task, member wire.Peer, topic string, a *topicListeners, f *subscription) error {
	env := tp.tree.env
	id, earlier := env.Rand().Uint64(), f.relayedBefore
	for round := uint32(0); a.wants(f); round++ {
		batch, err := pull.Call(t, env, member, &Pull{Topic: topic, Relay: id, Round: round})
		if err != nil || !a.wants(f) {
			return err
		}
		if round == 0 {
			f.subscribed, f.relayedBefore = true, true
			f.changed.Raise()
		}
		// Messages sent between the old relay's end and this one's start cannot be counted,
		// so report a miss of unknown size.
		if round == 0 && earlier || batch.Missed > 0 {
			for _, l := range a.listeners {
				(*l).Miss(int(min(batch.Missed, math.MaxInt32)))
			}
		}
		tp.deliverRelayed(t, batch.Posts, topic, f.window)
	}
	return nil
}

// deliverRelayed checks and delivers relayed posts, since a member could make them up.
func (tp *Topics) deliverRelayed(t *wire.Task, posts []*Post, topic string, w *replayWindow) {
	for _, post := range posts {
		tp.tree.verify(post, func(letter *Letter, err error) {
			if err != nil || letter.Topic != topic {
				return
			}
			if e, err := tp.admit(w, letter); err == nil {
				tp.deliver(e, post, letter)
			}
		})
	}
	t.Wait(func(wake func()) { tp.tree.crypto.add(func() {}, wake) })
}
