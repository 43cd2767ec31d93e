package stack

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// diskPeriod spaces the looks at a disk that has failed.
	diskPeriod = time.Second
	// A node that comes back may find that there was too little room. So each time that it steps
	// aside within flapTime of coming back, it stays away twice as long, up to maxStay.
	firstStay = 2 * time.Second
	maxStay   = 2 * time.Minute
	flapTime  = 10 * time.Minute
	// holdTime is how long a node stays in, with its failed disk, after it has been needed.
	holdTime = time.Minute
	// maxPolled bounds the peers that it asks for a member.
	maxPolled = 16
)

// diskWatch takes a node out of the overlay while its store cannot be written. A write needs
// every replica, so a member with a full disk would fail most of the network's writes.
// The node stays up and on the roster, and asks through a member, as a client does.
type diskWatch struct {
	*Stack
	job       *wire.Job
	fault     error // ErrFull or ErrGone, as of the last check
	aside     bool
	stay      time.Duration
	cameBack  time.Time
	holdUntil time.Time
}

// CheckDisk looks whether the store can still be written. A failed write does so by itself,
// so this is for finding a store that has been deleted.
func (s *Stack) CheckDisk() {
	if s.Roster != nil && !s.disk.job.Running() {
		s.disk.job.Kick()
	}
}

// failed hears of a write that has failed, and reports whether the node will step aside.
func (d *diskWatch) failed() bool {
	d.CheckDisk()
	return d.aside || d.mayStepAside()
}

// mayStepAside keeps half of the members in the overlay. Disks tend to fill up together, and
// a full one can still be read.
func (d *diskWatch) mayStepAside() bool {
	return d.Joined() && d.client == "" && d.Roster.CanSpare() && len(d.Overlay.Table()) > 0 && !d.env.Now().Before(d.holdUntil)
}

func (d *diskWatch) check(t *wire.Task) {
	var err error
	t.Work(func() { err = d.config.Store.Check() })
	if !errors.Is(err, store.ErrFull) && !errors.Is(err, store.ErrGone) {
		err = nil // damage ends the node
	}
	if (err == nil) != (d.fault == nil) && d.Cast.Status != nil {
		d.Cast.Status.Changed()
	}
	d.fault = err
}

func (d *diskWatch) run(t *wire.Task) {
	for d.check(t); d.fault != nil && !d.leaving; d.check(t) {
		if d.mayStepAside() {
			d.stepAside(t)
			d.comeBack(t, d.wait(t))
		} else {
			t.Sleep(diskPeriod)
		}
	}
}

func (d *diskWatch) stepAside(t *wire.Task) {
	if d.stay = min(2*d.stay, maxStay); d.env.Now().Sub(d.cameBack) > flapTime {
		d.stay = firstStay
	}
	d.aside = true
	d.env.Go(d.Cast.Status.StepAside)
	d.env.Later(d.Records.StepAside) // before it hears of the change, so that its standbys keep their leases
	d.Overlay.Leave(t)
	d.Cast.Topics.FollowMembership()
}

// wait keeps a way into the network open until the disk is mended, and returns a member to
// join through. It returns sooner if the node is needed, because too many other disks have
// failed too, or because no member is left.
func (d *diskWatch) wait(t *wire.Task) (member wire.Peer) {
	for began := d.env.Now(); !d.leaving; {
		t.Sleep(diskPeriod)
		if member = d.findMember(t); member.IsZero() || !d.Roster.CanSpare() {
			d.holdUntil = d.env.Now().Add(d.env.Jitter(holdTime))
			break
		}
		d.Overlay.Router().SetGateway(member)
		d.Roster.Refresh()
		// A range that came back in the middle of its hand-over would have no complete copy.
		away := d.env.Now().Sub(began)
		if d.check(t); d.fault == nil && away >= d.stay && (d.Records.HandedOver() || away >= maxStay) {
			break
		}
	}
	return member
}

func (d *diskWatch) findMember(t *wire.Task) wire.Peer {
	peers := slices.Concat(overlays.Gateways(d.Overlay), d.Roster.Peers(maxPolled))
	if len(peers) == 0 {
		return wire.Peer{}
	}
	return d.poll(t, peers[max(len(peers)-2*maxPolled, 0):]).member
}

func (d *diskWatch) comeBack(t *wire.Task, member wire.Peer) {
	for ; !d.leaving; member = d.findMember(t) {
		if d.Records.ComeBack(); member.IsZero() {
			d.Overlay.Create()
			break
		}
		if d.Overlay.Join(t, member) == nil {
			break
		}
		t.Sleep(d.env.Jitter(diskPeriod))
	}
	if d.leaving {
		d.Overlay.Leave(t) // the join may have ended after the node was told to stop
		return
	}
	d.aside, d.cameBack = false, d.env.Now()
	d.Cast.Topics.FollowMembership()
	d.Cast.Status.Start(t)
	d.Roster.Start(t)
}
