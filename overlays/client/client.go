// Package client is the overlay of a node that others cannot dial. Such a node
// must stay out of their tables, so it owns no keys and no broadcast passes
// through it. It keeps connections to a few members, and everything that it asks
// leaves through the first of them, its gateway.
package client

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxMembers is how many members a client stays connected to. It is cut off only if
	// they all die within one checkPeriod.
	maxMembers = 4
	// maxLost bounds the former members that a client tries when it is cut off.
	maxLost = 32
	// checkPeriod bounds how long a silent death goes unnoticed, and keeps the
	// connections alive in a NAT's table. It costs two messages for each member.
	checkPeriod = 10 * time.Second
	// retryPeriod replaces checkPeriod while the client is cut off.
	retryPeriod = 2 * time.Second
	// A member replaces a live gateway only if its round trip is under half the
	// gateway's, and shorter by more than minRTTGain.
	minRTTGain = 5 * time.Millisecond
	maxHops    = 128
)

// Client is a node that uses an overlay without being a member.
type Client struct {
	overlays.News
	env         *wire.Env
	id          overlays.ID
	router      *overlays.Router
	members     []overlays.Node // the gateway first
	lost        []wire.Peer     // the one to try next first
	joined      bool
	retrying    bool
	maintenance *wire.Job
}

// New returns a client that knows no member.
func New(env *wire.Env, id overlays.ID) *Client {
	c := &Client{env: env, id: id}
	c.router, c.maintenance = overlays.NewRouter(env, c, maxHops), env.NewJob(c.maintain)
	env.OnDown(c.drop)
	env.OnClosed(func(p wire.Peer) {
		if c.find(p) >= 0 {
			c.maintenance.Kick()
		}
	})
	env.Every(checkPeriod, c.maintenance.Kick)
	return c
}

// Self implements [overlays.Overlay].
func (c *Client) Self() overlays.Node { return overlays.Node{ID: c.id, Peer: c.env.Self()} }

// Router implements [overlays.Overlay].
func (c *Client) Router() *overlays.Router { return c.router }

// Create does nothing: a client cannot start a network.
func (*Client) Create() {}

// Join finds members through via, which may become the gateway.
func (c *Client) Join(t *wire.Task, via wire.Peer) error {
	if _, err := c.router.LocateVia(t, via, c.id); err != nil {
		return err
	}
	c.joined = true
	c.add(overlays.Node{ID: overlays.PeerID(via.ID), Peer: via})
	c.maintenance.Kick()
	return nil
}

// Merge takes via as one more member, if there is room.
func (c *Client) Merge(t *wire.Task, via wire.Peer) error { return c.Join(t, via) }

// Leave ends the maintenance.
func (c *Client) Leave(*wire.Task) { c.joined = false }

// Next implements [overlays.Overlay]. The router then sends through the table.
func (*Client) Next(_, _ overlays.ID) (overlays.Node, overlays.Step) {
	return overlays.Node{}, overlays.Absent
}

// Shards implements [overlays.Overlay].
func (*Client) Shards(int) []overlays.Shard { return nil }

// Spread leaves the whole range to the gateway.
func (c *Client) Spread(r overlays.Range) (here bool, branches []overlays.Branch) {
	if len(c.members) == 0 {
		return false, nil
	}
	return false, []overlays.Branch{{Range: r, Via: c.members[0]}}
}

// Table implements [overlays.Overlay]. It is empty while the client is cut off.
func (c *Client) Table() []overlays.Link {
	links := make([]overlays.Link, len(c.members))
	for i, m := range c.members {
		rtt, _ := c.env.RTT(m.Peer.ID)
		links[i] = overlays.Link{Node: m, Role: overlays.Gateway, Row: i, RTT: rtt}
	}
	return links
}

func (c *Client) find(p wire.Peer) int {
	return slices.IndexFunc(c.members, func(m overlays.Node) bool { return m.Peer.ID == p.ID })
}

func (c *Client) add(m overlays.Node) {
	if i := c.find(m.Peer); i >= 0 && m.Peer.Newer(c.members[i].Peer) {
		c.members[i] = m
	} else if i < 0 && len(c.members) < maxMembers && !c.env.Down(m.Peer) {
		c.members = append(c.members, m)
	} else {
		return
	}
	c.changed()
}

func (c *Client) drop(p wire.Peer) {
	i := c.find(p)
	if i < 0 {
		return
	}
	c.members = slices.Delete(c.members, i, i+1)
	c.lost = slices.DeleteFunc(c.lost, func(old wire.Peer) bool { return old.ID == p.ID })
	c.lost = slices.Insert(c.lost[:min(len(c.lost), maxLost-1)], 0, p)
	c.changed()
	c.maintenance.Kick()
}

func (c *Client) changed() {
	c.env.Keep("client", overlays.Peers(c))
	c.Announce(c.env, overlays.TableChanged)
}

func (c *Client) maintain(t *wire.Task) {
	if !c.joined {
		return
	}
	peers := overlays.Peers(c)
	t.All(len(peers), func(t *wire.Task, i int) { c.check(t, peers[i]) })
	if len(c.members) == 0 {
		c.reconnect(t)
	}
	if len(c.members) > 0 && len(c.members) < maxMembers {
		c.fill(t)
	}
	c.preferNearest()
}

// check reports whether a peer is a live member. If it is not, OnDown drops it.
func (c *Client) check(t *wire.Task, p wire.Peer) bool {
	_, err := c.router.LocateVia(t, p, overlays.PeerID(p.ID))
	return err == nil
}

// fill takes members from around this client's own ID, which spreads the clients
// of a network over its members.
func (c *Client) fill(t *wire.Task) {
	loc, err := c.router.Locate(t, c.id, maxMembers)
	if err != nil {
		return // the next round tries again
	}
	for _, m := range append([]overlays.Node{loc.Owner}, loc.Shard.Heirs...) {
		c.add(m)
	}
}

// reconnect tries a few former members, and other ones the next time.
func (c *Client) reconnect(t *wire.Task) {
	tried := slices.Clone(c.lost[:min(len(c.lost), maxMembers)])
	c.lost = append(c.lost[len(tried):], tried...)
	t.All(len(tried), func(t *wire.Task, i int) {
		if c.check(t, tried[i]) {
			c.add(overlays.Node{ID: overlays.PeerID(tried[i].ID), Peer: tried[i]})
		}
	})
	if len(c.members) == 0 && !c.retrying {
		c.retrying = true
		c.env.After(c.env.Jitter(retryPeriod), func() {
			c.retrying = false
			c.maintenance.Kick()
		})
	}
}

func (c *Client) preferNearest() {
	measured := slices.DeleteFunc(c.Table(), func(l overlays.Link) bool { return l.RTT == 0 })
	if len(measured) == 0 || measured[0].Row != 0 {
		return
	}
	gateway := measured[0]
	nearest := slices.MinFunc(measured, func(a, b overlays.Link) int { return cmp.Compare(a.RTT, b.RTT) })
	if 2*nearest.RTT < gateway.RTT && nearest.RTT+minRTTGain < gateway.RTT {
		c.members[0], c.members[nearest.Row] = nearest.Node, gateway.Node
		c.changed()
	}
}
