package waypost

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxRemembered peers are tried at a restart. One that answers is enough.
	maxRemembered = 32
	// savePause spaces the writes of a node whose table keeps changing.
	savePause = 250 * time.Millisecond
)

// remember waits for the node to join, and from then on keeps in its folder
// what it needs to come back.
func (n *Node) remember() {
	changed := make(chan struct{}, 1)
	peers := parsePeers(n.folder.state.Peers)
	n.failure = n.settle(changed, &peers)
	close(n.settled)
	for n.failure == nil && n.folder.dir != "" && n.life.Err() == nil {
		select {
		case <-changed:
		case <-n.life.Done():
		}
		if err := n.save(&peers); err != nil {
			log.Warnw("cannot save the list of peers", "err", err)
		}
		select {
		case <-time.After(savePause):
		case <-n.life.Done():
		}
	}
}

func (n *Node) settle(changed chan<- struct{}, peers *[]wire.Peer) error {
	err := n.driver.Do(n.life, func(t *wire.Task) error {
		for !n.stack.Joined() {
			if err := n.stack.Err(); err != nil {
				return err
			}
			n.stack.Changed.Wait(t, time.Minute)
		}
		n.stack.Overlay.Watch(func(overlays.Change) {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
		return nil
	})
	switch {
	case n.life.Err() != nil:
		return classify(p2p.ErrClosed)
	case p2p.NotAdmitted(err):
		return errkind.Invalid("cannot join: %w. %s", err, admissionRemedy(err))
	case err != nil:
		return classify(err)
	}
	// Only now is the key known to be right, and worth keeping.
	if n.admission.secret != nil {
		err = n.folder.write(networkKeyFile, n.admission.secret)
	}
	if err == nil {
		err = n.save(peers)
	}
	if err != nil && n.folder.state.member() {
		log.Warnw("cannot update the data folder", "err", err)
		return nil
	}
	return classify(err)
}

// save writes the node's state. Peers that have left the table stay on the list
// behind those that are in it, since they may be the first to come back.
func (n *Node) save(peers *[]wire.Peer) error {
	s := state{
		Open: n.admission.secret == nil, Listen: n.bindings, Announce: n.announce, Publisher: n.publisher,
		Epoch: n.driver.Self().Contact().GetEpoch(),
	}
	var table []wire.Peer
	if err := n.peek(func() {
		s.Params, s.Client, table = n.stack.Params, n.stack.Client() != "", overlays.Peers(n.stack.Overlay)
	}); err != nil {
		return err
	}
	for _, old := range *peers {
		if !slices.ContainsFunc(table, func(p wire.Peer) bool { return p.ID == old.ID }) {
			table = append(table, old)
		}
	}
	*peers = table[:min(len(table), maxRemembered)]
	for _, p := range *peers {
		s.Peers = append(s.Peers, p2p.Addrs(p)...)
	}
	return n.folder.saveState(s)
}

// parsePeers reads remembered addresses. One that a peer spelled badly must not
// keep this node from starting.
func parsePeers(addrs []string) []wire.Peer {
	peers, _ := p2p.ParsePeers(slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool {
		_, err := p2p.ParsePeers([]string{addr})
		return err != nil
	}))
	return peers
}

// recall adds what the folder remembers of the network to the plan.
func (n *Node) recall(config *Config, plan *stack.Config) error {
	last := &n.folder.state
	if !last.member() {
		if len(config.Join) > 0 || config.MDNS {
			return nil
		}
		_, err := plan.Params.Complete()
		return err
	}
	if err := plan.Params.Agree(last.Params); err != nil {
		return err
	}
	// A former client may still be out of reach, so it must not start the network again.
	plan.Params, plan.Returning = last.Params, !last.Client
	for _, p := range parsePeers(last.Peers) {
		if !slices.ContainsFunc(plan.Join, func(given wire.Peer) bool { return given.ID == p.ID }) {
			plan.Join = append(plan.Join, p)
		}
	}
	return nil
}
