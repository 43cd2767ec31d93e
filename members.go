package waypost

import (
	"context"
	"time"

	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/status"
)

// Member is a member's latest signed status report.
type Member struct {
	PeerID string `json:"peer_id"`
	// Addrs end in /p2p/, as [Config.Join] takes them.
	Addrs []string          `json:"addrs"`
	Tags  map[string]string `json:"tags"`
	// Load is the requests that it served each second, between its last two reports.
	Load float64 `json:"load"`
	// Copies counts the copies of records that it holds.
	Copies int `json:"copies"`
	// Age is the time since the report arrived. Reports are 8 seconds apart in a
	// small network, and further in a large one.
	Age time.Duration `json:"-"`
}

// Members lists the members in order of peer ID, this node included unless it is
// a client. A member answers from memory, and hears of a join or a death within
// about 30 seconds.
func (n *Node) Members(ctx context.Context) ([]Member, error) {
	reports, err := node.Call(ctx, n.core, func(t *wire.Task) ([]status.Member, error) { return n.core.Stack.Cast.Status.Members(t) })
	if err != nil {
		return nil, err
	}
	members := make([]Member, len(reports))
	for i, r := range reports {
		members[i] = Member{PeerID: r.Peer.String(), Addrs: p2p.Addrs(r.Peer), Tags: map[string]string{}, Load: r.Load, Copies: r.Records, Age: r.Age}
		for _, tag := range r.Tags {
			members[i].Tags[tag.Key] = tag.Value
		}
	}
	return members, nil
}
