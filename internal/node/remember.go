package node

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/datadir"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxRemembered peers are tried at a restart. One that answers is enough.
	maxRemembered = 32
	// saveInterval limits the writes of a node whose table keeps changing.
	saveInterval = 250 * time.Millisecond
)

// remember waits for the node to join, and from then on keeps in its folder
// what it needs to come back.
func (n *Node) remember() {
	changed := make(chan struct{}, 1)
	peers := parsePeers(n.dir.Last.Peers)
	n.joinErr = n.join(changed, &peers)
	close(n.joinDone)
	for n.joinErr == nil && n.dir.Persistent() && n.ctx.Err() == nil {
		select {
		case <-changed:
		case <-n.ctx.Done():
		}
		if err := n.save(&peers); err != nil {
			log.Warnw("cannot save the list of peers", "err", err)
		}
		select {
		case <-time.After(saveInterval):
		case <-n.ctx.Done():
		}
	}
}

// join waits until the stack has joined, and saves the network's key and
// parameters. From then on, changed is signalled when the overlay's table changes.
func (n *Node) join(changed chan<- struct{}, peers *[]wire.Peer) error {
	err := n.Driver.Do(n.ctx, func(t *wire.Task) error {
		for !n.Stack.Joined() {
			if err := n.Stack.Err(); err != nil {
				return err
			}
			n.Stack.Changed.Wait(t, time.Minute)
		}
		n.Stack.Overlay.Watch(func(overlays.Change) {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
		return nil
	})
	switch {
	case n.ctx.Err() != nil:
		return Classify(p2p.ErrClosed)
	case errors.Is(err, p2p.ErrClosed): // it has found a twin
		<-n.retired
		return n.fault
	case p2p.NotAdmitted(err):
		return errkind.Invalid("cannot join: %w. %s", err, admissionRemedy(err))
	case err != nil:
		return Classify(err)
	}
	if err = n.dir.SaveKey(n.admission); err == nil {
		err = n.save(peers)
	}
	if err != nil && n.dir.Last.HasJoined() {
		// The folder already has what a restart needs, so a full disk need not stop the node.
		log.Warnw("cannot update the data folder", "err", err)
		return nil
	}
	return Classify(err)
}

func admissionRemedy(err error) string {
	if errors.Is(err, p2p.ErrPeerOpen) {
		return "Give Config.Open and no key"
	}
	return "Give Config.Secret a copy of a member's " + datadir.NetworkKeyFile
}

// save writes the node's state. Peers that have left the table stay on the list
// behind those that are in it, since they may be the first to come back.
func (n *Node) save(peers *[]wire.Peer) error {
	s := datadir.State{
		Open: n.admission.Open(), Listen: n.bindings, Announce: n.announce, Publisher: n.Publisher,
		Epoch: n.Driver.Self().Contact().GetEpoch(), Addrs: p2p.Addrs(n.Driver.Self()), Roster: true,
		Site: n.site.name, Mirror: n.site.mirror, Mirrored: n.site.keepsMirror(), HistoryMS: n.site.history.Milliseconds(),
	}
	var table []wire.Peer
	if err := n.onLoop(func() {
		s.Network, s.Client, table = networkOf(n.Stack.Params), n.Stack.Client() != "", overlays.Peers(n.Stack.Overlay)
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
	return n.dir.Save(s)
}

// parsePeers reads remembered addresses. They came from other nodes and may be
// malformed, so a bad one is dropped rather than keep this node from starting.
func parsePeers(addrs []string) []wire.Peer {
	peers, _ := p2p.ParsePeers(slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool {
		_, err := p2p.ParsePeers([]string{addr})
		return err != nil
	}))
	return peers
}

// recall adds what the folder remembers of the network to the plan.
func (n *Node) recall(config *Config, plan *stack.Config, empty bool) error {
	last := &n.dir.Last
	if !last.HasJoined() {
		if len(config.Join) > 0 || config.MDNS {
			return nil
		}
		_, err := plan.Params.Complete()
		return err
	}
	params := paramsOf(last.Network)
	plan.Roster.Remembered, plan.Roster.Kept = parsePeers(last.Peers), last.Roster && !last.Client
	if last.Alone() && empty && len(config.Join) > 0 {
		// The folder may have been lost and made anew, so its roster says nothing about the network to join.
		plan.Roster.Remembered, plan.Roster.Kept = slices.Clone(plan.Join), false
		// Nothing depends on the parameters yet, so they need not keep the node out of another network.
		if plan.Returning = true; plan.Params.Agree(params) == nil {
			plan.Founded = params
		}
		return nil
	}
	if err := plan.Params.Agree(params); err != nil {
		return err
	}
	// A returning member restarts the network if it finds nobody. A former client
	// must not, since others may still be unable to dial it.
	plan.Params, plan.Returning = params, !last.Client
	for _, p := range plan.Roster.Remembered {
		if !slices.ContainsFunc(plan.Join, func(given wire.Peer) bool { return given.ID == p.ID }) {
			plan.Join = append(plan.Join, p)
		}
	}
	return nil
}

func networkOf(p *stack.Params) *datadir.Network {
	if p == nil {
		return nil
	}
	return &datadir.Network{Overlay: p.Overlay, Replicas: p.Replicas, Base: p.Base, Dims: p.Dims, ProximityIDs: p.ProximityIds}
}

func paramsOf(n *datadir.Network) *stack.Params {
	return &stack.Params{Overlay: n.Overlay, Replicas: n.Replicas, Base: n.Base, Dims: n.Dims, ProximityIds: n.ProximityIDs}
}
