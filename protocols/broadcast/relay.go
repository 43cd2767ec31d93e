package broadcast

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

// A node that is not a member cannot be dialled, so it fetches its messages: it
// keeps a pull waiting at one member, which holds a backlog for it.
const (
	// pullWait is how long a member holds a pull when there is nothing to say.
	pullWait = 10 * time.Second
	// relayTTL is how long a member keeps a relay that nobody pulls.
	relayTTL = 3 * pullWait
	// A member keeps maxRelays relays. Each may fall relayBytes behind, or its
	// share of allRelayBytes if that is less.
	maxRelays     = 128
	relayBytes    = sendWindow
	allRelayBytes = 256 << 20
)

var pull = wire.NewSlowMethod[*Pull, *Batch](protocol, 2, "pull", 3*pullWait)

type relayKey struct {
	peer peer.ID
	id   uint64
}

// relay is a member's side of a subscription.
type relay struct {
	topics  *Topics
	backlog Backlog
	arrived wire.Signal
	round   uint32
	batch   *Batch // the reply to round; nil while that waits
	expiry  wire.Timer
	stop    func()
}

func (r *relay) Hear(m Message) {
	m.Data = nil // only the post is passed on
	r.backlog.Limit = min(relayBytes, allRelayBytes/len(r.topics.relays))
	r.backlog.Push(m)
	r.arrived.Raise()
}

// Miss is called only once this node has left the overlay, and then it refuses the next pull.
func (*relay) Miss(int) {}

func (tp *Topics) servePull(req wire.Request[*Pull, *Batch]) {
	env, key := tp.tree.env, relayKey{req.From.ID, req.Body.Relay}
	r, err := tp.relayFor(key, req.Body)
	if err != nil {
		req.Fail(err)
		return
	}
	if r.expiry != nil {
		r.expiry.Stop()
	}
	r.expiry = env.After(relayTTL, func() {
		r.stop()
		delete(tp.relays, key)
	})
	if req.Body.Round == r.round {
		req.Reply(r.batch)
		return
	}
	r.round, r.batch = req.Body.Round, nil
	env.Go(func(t *wire.Task) {
		r.arrived.Until(t, pullWait, func() bool { return len(r.backlog.messages) > 0 })
		r.batch = r.nextBatch()
		req.Reply(r.batch)
	})
}

func (tp *Topics) relayFor(key relayKey, p *Pull) (*relay, error) {
	r := tp.relays[key]
	switch {
	case !tp.tree.Member():
		return nil, wire.ErrAbsent
	case r != nil && r.batch != nil && p.Round-r.round <= 1:
		return r, nil
	case r != nil || p.Round != 0 || Check(p.Topic, 0) != nil:
		return nil, wire.Refuse("the pull matches no relay")
	case len(tp.relays) >= maxRelays:
		return nil, fmt.Errorf("node %s is %w: it has its limit of %d relays", tp.tree.env.Self(), wire.ErrBusy, maxRelays)
	}
	r = &relay{topics: tp, batch: new(Batch)}
	_, r.stop = tp.attach(p.Topic, r)
	tp.relays[key] = r
	return r, nil
}

// nextBatch takes as many messages as fit in a frame, and at least one.
func (r *relay) nextBatch() *Batch {
	batch, size := &Batch{Missed: uint64(r.backlog.Missed())}, 0
	for len(r.backlog.messages) > 0 {
		post := r.backlog.messages[0].post
		if size += len(post.Letter) + len(post.Signature) + messageCost; size > MaxMessage && len(batch.Posts) > 0 {
			break
		}
		r.backlog.Pop()
		batch.Posts = append(batch.Posts, &Post{Letter: post.Letter, Signature: post.Signature})
	}
	return batch
}
