package waypost

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
)

// The values of [Member.State].
const (
	StateAlive       = "alive"
	StateUnreachable = "unreachable"
)

// Member is a member's latest signed status report. Of one that only [Node.AllMembers]
// lists, the tags, load and copies are not known.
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

	// State is [StateAlive] or [StateUnreachable].
	State string `json:"state"`
	// Aside says that it is alive and owns no keys: its disk has failed, or it is stopping.
	Aside bool `json:"aside,omitempty"`
	// Version is that of its program. It is empty for the first release, which does not say.
	Version string `json:"version"`
	// LastHeard is when the report arrived. It is nil if no report of it is known.
	LastHeard *time.Time `json:"last_heard"`
	// Site is empty if it has none.
	Site string `json:"site"`
	// Mirror says that it keeps one.
	Mirror bool `json:"mirror,omitempty"`
}

// Members lists the members that are in the overlay, in order of peer ID, this node included
// unless it is a client. A member answers from memory, and hears of a join or a death within
// about 30 seconds.
func (n *Node) Members(ctx context.Context) ([]Member, error) {
	return node.Call(ctx, n.core, n.reporting)
}

// AllMembers lists the whole roster: [Node.Members], and also those that are unreachable or
// have stepped aside.
func (n *Node) AllMembers(ctx context.Context) ([]Member, error) {
	return node.Call(ctx, n.core, func(t *wire.Task) ([]Member, error) {
		absent, err := n.core.Stack.Roster.Absent(t)
		if err != nil {
			return nil, err
		}
		var members []Member
		for _, a := range absent {
			m := n.memberOf(a.Peer, a.Release, a.Heard)
			if m.Site, m.Mirror, m.Aside = a.Site, a.Mirror, a.Alive; !a.Alive {
				m.State = StateUnreachable
			}
			members = append(members, m)
		}
		reporting, err := n.reporting(t)
		// One that has just changed its state may be in both lists.
		members = append(members, reporting...)
		slices.SortStableFunc(members, func(a, b Member) int { return cmp.Compare(a.PeerID, b.PeerID) })
		return slices.CompactFunc(members, func(a, b Member) bool { return a.PeerID == b.PeerID }), err
	})
}

func (n *Node) reporting(t *wire.Task) ([]Member, error) {
	reports, err := n.core.Stack.Cast.Status.Members(t)
	if err != nil {
		return nil, err
	}
	members := make([]Member, len(reports))
	for i, r := range reports {
		m := n.memberOf(r.Peer, r.Release, n.core.Driver.Env().NetworkTime().Add(-r.Age))
		m.Load, m.Copies, m.Age, m.Site, m.Mirror = r.Load, r.Records, r.Age, r.Site, r.Mirror
		for _, tag := range r.Tags {
			m.Tags[tag.Key] = tag.Value
		}
		members[i] = m
	}
	return members, nil
}

func (n *Node) memberOf(p wire.Peer, release string, heard time.Time) Member {
	m := Member{PeerID: p.String(), Addrs: p2p.Addrs(p), Tags: map[string]string{}, State: StateAlive, Version: release}
	if !heard.IsZero() {
		m.Age, m.LastHeard = n.core.Driver.Env().NetworkTime().Sub(heard), new(heard.UTC().Truncate(time.Second))
	}
	return m
}
