package p2p

import (
	"context"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peerstore"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxDialBacks bounds the checks that a node makes for others at once.
	maxDialBacks = 32
	// dialBackTries must all fail, so that a few lost packets do not turn a node into a
	// client.
	dialBackTries = 2
)

var (
	reachProtocol = wire.NewProtocol("reach", "1.0.0", 4<<10)
	dialBack      = wire.NewSlowMethod[*wire.Empty, *DialReport](reachProtocol, 1, "dial", 30*time.Second)
)

// Undialable has a member dial this node's addresses. It returns why none works,
// or "" if one does. After an error it is not known.
func (d *Driver) Undialable(t *wire.Task, member wire.Peer) (why string, err error) {
	if d.Self().IsClient() {
		return "it has no address", nil
	}
	for range dialBackTries {
		report, err := dialBack.Call(t, d.env, member, &wire.Empty{})
		if err != nil || report.GetFault() == "" {
			return "", err
		}
		why = fmt.Sprintf("member %s cannot dial it: %s", member, wire.Printable(report.GetFault()))
	}
	return why, nil
}

// Hide stops telling peers this node's addresses. It must be called on the event loop.
func (d *Driver) Hide() {
	d.hidden = true
	d.setAddrs(nil)
}

func (d *Driver) serveDialBack(req wire.Request[*wire.Empty, *DialReport]) {
	if d.dialBacks >= maxDialBacks {
		req.Fail(fmt.Errorf("node %s is %w dialling others back", d.Self(), wire.ErrBusy))
		return
	}
	d.dialBacks++
	var report *DialReport
	var err error
	d.env.Work(func() { report, err = d.dialAfresh(req.From) }, func() {
		d.dialBacks--
		req.Finish(report, err)
	})
}

// dialAfresh dials from a host of its own. This node's host would reuse the
// peer's connection, or a port that the peer's NAT has just opened a hole for.
func (d *Driver) dialAfresh(to wire.Peer) (*DialReport, error) {
	h, err := NewHost(nil, nil)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeout)
	defer cancel()
	report := new(DialReport)
	h.Peerstore().AddAddrs(to.ID, addrsOf(to), peerstore.TempAddrTTL)
	if _, err := h.Network().DialPeer(ctx, to.ID); err != nil {
		report.Fault = explainDial(to, err).Error()
	}
	return report, h.Close()
}
