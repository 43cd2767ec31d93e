package p2p

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/internal/wire"
)

// twinTimeout bounds the look for a twin. It delays the start of a machine that has
// moved, if its old address is silent.
const twinTimeout = 3 * time.Second

var meetTwin = wire.NewMethod[*Twin, *Twin](reachProtocol, 2, "twin")

// TwinError says that an earlier process runs under this node's peer ID, as on a cloned machine.
type TwinError struct {
	ID    peer.ID
	Addrs []string
}

func (e *TwinError) Error() string {
	return fmt.Sprintf("another node is already running as %s, at %s", e.ID, strings.Join(e.Addrs, " and "))
}

// Twinned gets the error when this node turns out to be the later of two twins, and must stop.
func (d *Driver) Twinned() <-chan *TwinError { return d.twinned }

// CheckForTwin dials some addresses under which this node's peer ID is or was known. If
// another process answers to it, the later of the two is told through [Driver.Twinned], and
// here also by the result. It blocks, so it must not be called on the event loop.
//
// libp2p does not dial its own ID, and its peers keep one set of connections for each ID.
// So the call comes from a host of its own, and proves the identity with a signature.
func (d *Driver) CheckForTwin(known wire.Peer) *TwinError {
	if !d.checkingTwin.CompareAndSwap(false, true) {
		return nil
	}
	defer d.checkingTwin.Store(false)
	own := addrsOf(d.Self())
	to := newPeer(d.host.ID(), slices.DeleteFunc(addrsOf(known), func(addr ma.Multiaddr) bool { return ma.Contains(own, addr) }), 0)
	switch theirs, err := d.callTwin(to); {
	case errors.Is(err, wire.ErrRefused): // a node of the first release, which knows no such method and will not stop
		return d.yield(to)
	case err != nil || theirs.Run == d.run:
		if known.Newer(d.Self()) { // a twin has been there, and is gone
			d.post(func() { d.prevail(known.Contact().GetEpoch()) })
		}
	case theirs.Yields:
		d.post(func() { d.outlast(theirs) })
	default:
		return d.yield(to)
	}
	return nil
}

func (d *Driver) callTwin(to wire.Peer) (*Twin, error) {
	if to.IsClient() {
		return nil, errNoAddrs
	}
	scout, err := New(Config{NetworkKey: d.admission.key})
	if err != nil {
		return nil, err
	}
	defer func() { _ = scout.Close() }()
	ctx, cancel := context.WithTimeout(d.ctx, twinTimeout)
	defer cancel()
	mine := d.describeRun()
	mine.Signature = (*envDriver)(d).Sign(mine.signed(scout.host.ID()))
	return Call(ctx, scout, func(t *wire.Task) (*Twin, error) { return meetTwin.Call(t, scout.env, to, mine) })
}

func (d *Driver) describeRun() *Twin {
	return &Twin{Run: d.run, UptimeMs: uint64(d.uptime().Milliseconds()), Contact: d.Self().Contact(), Joined: d.spoke.Load()}
}

func (x *Twin) signed(scout peer.ID) []byte {
	data := append([]byte("twin:"), scout...)
	for _, n := range []uint64{x.Run, x.UptimeMs, x.Contact.GetEpoch()} {
		data = binary.BigEndian.AppendUint64(data, n)
	}
	return data
}

// serveTwin decides for both, by their uptimes, since a clone's clock may be anywhere.
func (d *Driver) serveTwin(req wire.Request[*Twin, *Twin]) {
	theirs, mine := req.Body, d.describeRun()
	p, ok := wire.PeerFrom(theirs.Contact)
	if !ok || !wire.Verify(d.host.ID(), theirs.signed(req.From.ID), theirs.Signature) {
		req.Fail(errors.New("the caller does not hold this node's identity"))
		return
	}
	mine.Yields = theirs.UptimeMs > mine.UptimeMs
	req.Reply(mine)
	switch {
	case theirs.Run == d.run: // one of the addresses leads back here
	case mine.Yields:
		_ = d.yield(p)
	default:
		d.post(func() { d.outlast(theirs) })
	}
}

func (d *Driver) yield(to wire.Peer) *TwinError {
	err := &TwinError{ID: d.host.ID()}
	for _, addr := range addrsOf(to) {
		err.Addrs = append(err.Addrs, addr.String())
	}
	select {
	case d.twinned <- err:
	default:
	}
	return err
}

// outlast is for the earlier of two twins.
func (d *Driver) outlast(twin *Twin) {
	p, _ := wire.PeerFrom(twin.Contact)
	log.Warnw("another process was started with this node's identity, and has been told to stop", "addrs", addrsOf(p))
	if twin.Joined {
		d.prevail(twin.Contact.GetEpoch())
	}
}

// prevail takes this node's place back from a twin, since peers keep the contact with the highest epoch.
func (d *Driver) prevail(epoch uint64) {
	if epoch > math.MaxInt64 {
		return // no clock gives that, and it would leave no room above
	}
	old := d.Self()
	d.setSelf(newPeer(old.ID, addrsOf(old), epochAfter(max(old.Contact().GetEpoch(), epoch))))
	for _, r := range d.remotes {
		if !r.peer.IsClient() { // such as the twin's caller, which waits for its reply
			d.disconnect(r, nil) // a peer learns of a new epoch from a new handshake
		}
	}
	d.port.Displaced()
}
