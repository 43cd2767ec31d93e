package roster

import (
	"bytes"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/status"
)

var log = logging.Logger("waypost/roster")

const (
	// instance is the roster's own. A node of the first release answers "absent" to a protocol
	// that it lacks, and on the overlay's instance that would have it dropped from the overlay.
	instance = 2

	tickPeriod = time.Second
	trimPeriod = 30 * time.Second
	// firstReportWait is how long a member that the overlay has named may take to report.
	firstReportWait = 20 * time.Second

	// overtakeTime is how long a report may be behind another node's word of a later one. After
	// that the report wins, since only it is signed.
	overtakeTime = 30 * time.Second

	maxOffers = 1024 // bytes
)

// docs/protocol/roster.md describes each method.
var (
	protocol = wire.NewProtocol("roster", "1.0.0", 1<<20)

	syncMethod  = wire.NewMethod[*SyncRequest, *Entries](protocol, 1, "sync")
	nearMethod  = wire.NewMethod[*NearRequest, *NearReply](protocol, 2, "near")
	probeMethod = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 3, "probe")
	hereMethod  = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 4, "here")

	// A node that is no member hears no reports, and asks these of one that is.
	rollCallMethod = wire.NewSlowMethod[*NearRequest, *RollCallReply](protocol, 5, "roll-call", time.Minute)
	absentMethod   = wire.NewMethod[*AbsentRequest, *AbsentReply](protocol, 6, "absent")
	offeringMethod = wire.NewMethod[*OfferingRequest, *OfferingReply](protocol, 7, "offering")
	forgetMethod   = wire.NewSlowMethod[*ForgetRequest, *ForgetReply](protocol, 8, "forget", 3*time.Minute)

	errMalformed = wire.Refuse("the roster message is malformed")
)

// Config holds one node's choices, and what it knows from outside the store.
type Config struct {
	// ForgetAfter is how long a member may be unreachable before it is forgotten. Lowering
	// it ends "could not tell" sooner after a death, and risks a false "not found" in a long outage.
	ForgetAfter time.Duration
	// Release is the version of this node's program.
	Release string
	// Site is where this node is, or empty.
	Site string
	// Remembered are the peers of the last run. If that run saved no roster, or it is lost, they
	// count as unreachable members until another node has said who the members are.
	Remembered []wire.Peer
	// Kept says that an earlier run saved a roster, so that one which is missing has been lost.
	Kept bool
}

// Hooks is what the roster needs of the layers above it.
type Hooks struct {
	// Offers returns the result of [HashOffers] for this node's services.
	Offers func() []byte
	// DiskFailed reports whether this node's store cannot be written.
	DiskFailed func() bool
	// Merge joins this node's overlay with that of a member which is reachable again.
	Merge func(*wire.Task, wire.Peer)
	// Twin is told when a peer knows this node's peer ID under a higher epoch than its own.
	Twin func(wire.Peer)
	// Describe, if set, adds to this node's reports.
	Describe func(*status.Report)
}

// Roster is one node's list of the members. It implements [status.Watcher].
type Roster struct {
	table
	env     *wire.Env
	overlay overlays.Overlay
	config  Config
	hooks   Hooks
	self    *member // nil on a client

	disk      disk
	syncer    syncer
	forgetter forgetter
	merging   bool
	started   bool // what it learns from now on happened while it was running
	// These are a member's, while this node is not one.
	remote        Summary
	remoteCensus  Census
	remoteLosses  uint64
	remoteCrowded bool

	onChange   []func()
	onReturn   []func(wire.Peer)
	onOutlived []func([]wire.Peer)
	telling    bool
}

// New reads the roster from a store, and serves it. A client is on no roster, and gives no store.
func New(env *wire.Env, o overlays.Overlay, tree *broadcast.Tree, st store.Store, config Config, hooks Hooks) *Roster {
	r := &Roster{
		table: table{byPeer: map[peer.ID]*member{}, dirty: map[peer.ID]bool{}},
		env:   env.Instance(instance), overlay: o, config: config, hooks: hooks,
	}
	r.disk = disk{Roster: r, store: st, job: env.NewRetryingJob(r.disk.save, func(error) {})} // the node's health reports the disk
	r.syncer = syncer{Roster: r, job: env.NewJob(r.syncer.run)}
	r.forgetter = forgetter{Roster: r, tree: tree}
	if st != nil {
		r.disk.load()
	}
	r.serve()

	o.Watch(func(overlays.Change) { r.followOverlay() })
	env.OnDown(r.down)
	env.OnUp(r.up)
	env.OnStall(r.stalled)
	env.Every(tickPeriod, r.tick)
	env.Every(trimPeriod, r.trimNow)
	env.Every(probePeriod, r.probeSome)
	env.Every(syncPeriod, r.syncer.job.Kick)
	env.Every(summaryPeriod, env.NewJob(r.fetchSummary).Kick)
	return r
}

func (r *Roster) serve() {
	syncMethod.Handle(r.env, r.syncer.serve)
	nearMethod.Handle(r.env, r.serveNear)
	probeMethod.Handle(r.env, r.serveProbe)
	hereMethod.Handle(r.env, r.serveHere)
	serveAsMember(r, rollCallMethod, r.serveRollCall)
	serveAsMember(r, absentMethod, r.serveAbsent)
	serveAsMember(r, offeringMethod, r.serveOffering)
	serveAsMember(r, forgetMethod, r.forgetter.serve)
	r.forgetter.tree.Serve(forgetQuery, r.forgetter.answer)
}

// Start is for a node that has joined, or has come back. It fetches what reports do not
// tell: who is unreachable, and who has gone.
func (r *Roster) Start(t *wire.Task) {
	switch r.remoteCrowded = false; {
	case !r.isMember():
		r.fetchSummary(t)
	case len(r.sorted) == 1:
		r.disk.inform() // it has founded the network
	default:
		r.syncer.withNeighbour(t, startTries)
	}
	r.started = true
}

// Started reports whether the roster has learnt what it can since this node joined.
func (r *Roster) Started() bool { return r.started }

// Watch calls fn after each step in which the roster has changed.
func (r *Roster) Watch(fn func()) { r.onChange = append(r.onChange, fn) }

// OnReturn calls fn at the first sign of a member that was out of touch, and that may have
// gone on alone meanwhile. It may call again until [Roster.Consult] has reached that member.
func (r *Roster) OnReturn(fn func(wire.Peer)) { r.onReturn = append(r.onReturn, fn) }

// OnOutlived calls fn when this node learns that some members, which are unreachable, were
// still running after it had lost touch with them. They may have taken writes that it has missed.
func (r *Roster) OnOutlived(fn func([]wire.Peer)) { r.onOutlived = append(r.onOutlived, fn) }

// Size counts the members, alive or not.
func (r *Roster) Size() int { return r.count().alive + r.count().unreachable }

// Alive counts the members that are.
func (r *Roster) Alive() int { return r.count().alive }

// CanSpare reports whether half of the live members could hold records without this node.
// For a node that has stepped aside, that is as of a few seconds ago.
func (r *Roster) CanSpare() bool {
	if !r.isMember() {
		return !r.remoteCrowded
	}
	c := r.count()
	if !r.self.unfit {
		c.unfit++
	}
	return 2*c.unfit <= c.alive
}

// Fingerprint changes when a store is added to the network, or is lost: when a new member
// joins, one comes back with an empty store, or one is forgotten. Restarts and leaves do not change it.
func (r *Roster) Fingerprint() uint64 { return r.stores }

// Losses rises when a member is forgotten, or comes back with an empty store.
func (r *Roster) Losses() uint64 { return r.losses }

// Contact returns the contact under which a member was last known, if it is alive.
func (r *Roster) Contact(id peer.ID) wire.Peer {
	if m := r.byPeer[id]; m != nil && m.alive() {
		return m.peer
	}
	return wire.Peer{}
}

// Peers returns up to limit other members, picked at random.
func (r *Roster) Peers(limit int) (peers []wire.Peer) {
	others := r.filter(func(m *member) bool { return m != r.self && !m.gone() })
	r.env.Rand().Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for _, m := range others[:min(len(others), limit)] {
		peers = append(peers, m.peer)
	}
	return peers
}

func (r *Roster) isMember() bool {
	self := r.overlay.Self().ID
	_, step := r.overlay.Next(self, self)
	return step != overlays.Absent
}

// changed saves the roster and tells the watchers, once the step has ended.
func (r *Roster) changed() {
	if r.telling || len(r.dirty) == 0 {
		return
	}
	r.telling = true
	r.env.Later(func() {
		r.telling = false
		r.disk.job.Kick()
		r.tell()
	})
}

func (r *Roster) tell() {
	for _, fn := range r.onChange {
		fn()
	}
}

// Describe implements [status.Watcher].
func (r *Roster) Describe(report *status.Report) {
	report.Release, report.Store, report.Offers = r.config.Release, r.disk.header.Store, r.hooks.Offers()
	report.DiskFailed, report.Site, report.Level = r.hooks.DiskFailed(), r.config.Site, level
	if r.hooks.Describe != nil {
		r.hooks.Describe(report)
	}
}

// Heard implements [status.Watcher].
func (r *Roster) Heard(report *status.Report, arrived time.Time) {
	p, _ := wire.PeerFrom(report.Contact) // status has checked it
	m := r.entry(p)
	v := version{epoch: report.Contact.Epoch}
	switch {
	case m == r.self && v.epoch > r.env.Self().Contact().GetEpoch():
		r.hooks.Twin(p)
		return
	case (v.epoch < m.epoch || v.epoch == m.epoch && m.gone() && report.Number <= m.number) && arrived.Sub(m.told) < overtakeTime:
		return
	case report.Left && !report.Outside:
		v.number, v.fate = report.Number, Entry_LEFT
	case v.epoch == m.epoch && m.gone():
		v.number = report.Number
	case v.epoch == m.epoch:
		v.number = m.number
	}
	release, offers := status.CleanRelease(report.Release), cleanOffers(report.Offers)
	m.heard, m.reported, m.wentOn = arrived, report.Number, false
	if unfit := report.Outside || report.DiskFailed; unfit != m.unfit || report.Listens != m.listens {
		m.unfit, m.listens, r.counts = unfit, report.Listens, nil
	}
	says := profile{status.CleanSite(report.Site), report.Level, report.Mirror}
	if v != m.version || says != m.profile || !m.alive() || m.provisional || m.outside != report.Outside || m.store != report.Store || !bytes.Equal(m.offers, offers) {
		r.edit(m, func() {
			m.version, m.release, m.store, m.offers, m.outside, m.profile = v, release, report.Store, offers, report.Outside, says
			if m.since, m.provisional = (time.Time{}), false; m.gone() {
				m.since = arrived
			}
			if !m.peer.Newer(p) {
				m.peer = p
			}
		})
	}
	if !report.Left && m.away {
		r.returned(m)
		m.away = false
	}
	if release == "" && !r.disk.header.Damaged {
		r.settle() // the network is being upgraded, and no roster knows more than its reports
	}
	r.changed()
}

// Expires implements [status.Watcher].
func (r *Roster) Expires(id peer.ID, at time.Time) {
	if m := r.byPeer[id]; m != nil {
		m.until = at
	}
}

// followOverlay adds the overlay's peers at once. A joiner takes its range before its first
// report has spread, and may be cut off in between.
func (r *Roster) followOverlay() {
	if r.self == nil || !r.isMember() {
		return
	}
	for _, link := range r.overlay.Table() {
		p := link.Node.Peer
		m := r.byPeer[p.ID]
		switch {
		case m == nil || m.gone() && p.Contact().GetEpoch() > max(m.epoch, m.peer.Contact().GetEpoch()):
			m = r.entry(p)
			r.edit(m, func() {
				if m.gone() {
					m.number, m.fate = m.number+1, Entry_MEMBER
				}
				m.peer, m.since, m.until = p, time.Time{}, r.env.Now().Add(firstReportWait)
			})
		case p.Newer(m.peer):
			r.edit(m, func() { m.peer = p })
		}
	}
	r.changed()
}

// tick finds the members whose reports have stopped.
func (r *Roster) tick() {
	if !r.isMember() {
		r.forgetter.majoritySince = time.Time{}
		return
	}
	now := r.env.Now()
	for _, m := range r.sorted {
		if m != r.self && m.alive() && now.After(m.until) {
			r.edit(m, func() { m.since, m.away = now, true })
			r.env.Miss(m.peer)
		}
	}
	r.forgetter.forgetOverdue()
	r.disk.noteRunning()
	r.changed()
}

// stalled gives the members time to report, since this node has not been listening.
func (r *Roster) stalled(length time.Duration) {
	for _, m := range r.sorted {
		m.until = m.until.Add(length)
	}
	r.forgetter.majoritySince = time.Time{}
}

func (r *Roster) trimNow() {
	if dropped := r.trim(r.env.Now()); dropped > 0 {
		log.Warnf("gave up on the %d members that were unreachable for longest: the roster holds at most %d such", dropped, maxUnreachable)
	}
	r.changed()
}

func cleanOffers(hashes []byte) []byte { return hashes[:min(len(hashes), maxOffers)] }
