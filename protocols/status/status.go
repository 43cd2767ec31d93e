package status

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// Step is how long reports gather at each hop. Raising it makes packages
	// fewer and reports slower to spread.
	Step = time.Second
	// budget is the bytes of reports that a node receives a second, on average,
	// while nobody joins or fails. Lowering it stretches the period sooner.
	budget = 2 << 10

	minPeriod = 8 * time.Second
	maxPeriod = maxTableBytes / budget * time.Second
	// minGap spaces the reports that a node sends ahead of their time.
	minGap = 2 * Step

	signingDomain = "status:"
)

var (
	protocol = wire.NewProtocol("status", "1.0.0", 2*maxPackageBytes)
	deliver  = wire.NewMethod[*Package, *wire.Empty](protocol, 1, "package")
	list     = wire.NewMethod[*ListRequest, *Page](protocol, 2, "list")
)

// Config is what a node says of itself.
type Config struct {
	// Tags come from [NewTags].
	Tags []*Tag
	// Records, if set, returns how many records the node holds.
	Records func() int
	// Watcher, if set, follows the reports.
	Watcher Watcher
	// WrongTime, if set, is called when a report is refused because its time is far from this node's.
	WrongTime func()
}

// Watcher is the roster, as status sees it.
type Watcher interface {
	// Describe adds to this node's own report.
	Describe(*Report)
	// Heard is given each new report, this node's own too, and when it arrived.
	Heard(r *Report, arrived time.Time)
	// Expires says until when a member counts as alive, unless it reports again.
	Expires(member peer.ID, at time.Time)
}

// Status is one node's part in spreading reports.
type Status struct {
	env     *wire.Env
	overlay overlays.Overlay
	tree    *broadcast.Tree
	config  Config
	table   *table
	outbox  outbox
	// checking is the bytes of packages that wait for their signatures to be checked.
	checking int

	started, left bool
	outside       bool // the node has left the overlay, and still reports
	number        uint64
	reported      time.Time // when the last report was made
	served        uint64    // the Env's count at that time
	due           time.Time
	timer         wire.Timer
	suspicions    []suspicion
}

// New serves status on the instance of o and tr. The node passes reports on at
// once, and makes its own after Start.
func New(env *wire.Env, o overlays.Overlay, tr *broadcast.Tree, config Config) *Status {
	s := &Status{env: env, overlay: o, tree: tr, config: config, table: newTable(env)}
	s.table.watcher, s.table.wrongTime = config.Watcher, config.WrongTime
	deliver.Handle(env, s.servePackage)
	list.Handle(env, s.serveList)
	env.OnDown(s.suspect)
	return s
}

// Start is for a node that has become a member, or has come back after [Status.StepAside].
// It returns once the node has copied a neighbour's table, or failed to, and has reported.
func (s *Status) Start(t *wire.Task) {
	s.reported, s.served = s.env.Now(), s.env.Served()
	_ = s.copyTable(t, s.table) // the next period fills the table anyway
	if s.left {
		return
	}
	s.started, s.outside = true, false
	s.report(t)
	// Reports that were in flight during the copy reached neither the copy nor this
	// node. If the next period is far off, copy the table again.
	s.env.After(2*minPeriod, func() {
		if s.period() > 2*minPeriod && !s.left {
			s.env.Go(func(t *wire.Task) { _ = s.copyTable(t, s.table) })
		}
	})
}

// StepAside tells the others that this node is leaving the overlay, but is still up. They
// drop it from the list of members and keep it on the roster, for as long as it reports.
func (s *Status) StepAside(t *wire.Task) {
	if s.started && !s.left && !s.outside {
		s.outside = true
		s.reportNow(t)
	}
}

// Leave tells the others to drop this node, also from the roster.
func (s *Status) Leave(t *wire.Task) {
	listed := s.started && !s.left
	if s.left = true; listed {
		s.reportNow(t)
	}
}

// Changed says that the Watcher has something new to describe.
func (s *Status) Changed() { s.reportSoon() }

// reportNow returns once the neighbours have the report, or after a step.
func (s *Status) reportNow(t *wire.Task) {
	s.report(t)
	s.flush()
	s.outbox.idle.Until(t, Step, func() bool { return s.outbox.inFlight == 0 })
}

// period returns the time between routine reports, for the members now known.
func (s *Status) period() time.Duration {
	period, bytes := minPeriod, s.table.liveBytes()
	for period < maxPeriod && bytes > budget*int(period/time.Second) {
		period *= 2
	}
	return period
}

// Stats counts the reports that this node has dropped.
func (s *Status) Stats() broadcast.Stats { return s.table.stats }

func (s *Status) report(t *wire.Task) {
	now, period := s.env.Now(), s.period()
	s.number++
	r := &Report{
		Contact: s.env.Self().Contact(), Number: s.number, Time: s.env.NetworkTime().Unix(), Period: uint32(period / time.Second),
		Tags: s.config.Tags, Left: s.left || s.outside, Outside: s.outside && !s.left, Suspects: s.suspectsToReport(now),
	}
	if s.config.Watcher != nil {
		s.config.Watcher.Describe(r)
	}
	if elapsed := now.Sub(s.reported); elapsed >= Step {
		r.Load = float32(float64(s.env.Served()-s.served) / elapsed.Seconds())
	}
	if s.config.Records != nil {
		r.Records = uint64(s.config.Records())
	}
	s.reported, s.served = now, s.env.Served()
	// Half a step early, so that the report leaves with the period's first step.
	s.schedule(now.Add(Step).Truncate(period).Add(period - Step/2))

	signed := new(Signed)
	t.Work(func() {
		signed.Report, _ = proto.Marshal(r) // its text has been checked
		signed.Signature = s.env.Sign(signed.covered())
	})
	s.table.put(checked{signed, r})
	s.enqueue(overlays.Everything(), signed)
}

func (x *Signed) covered() []byte { return append([]byte(signingDomain), x.GetReport()...) }

func (s *Status) schedule(at time.Time) {
	if s.timer != nil {
		s.timer.Stop()
	}
	s.due = at
	if s.left {
		return
	}
	s.timer = s.env.After(at.Sub(s.env.Now()), func() { s.env.Go(s.report) })
}

// reportSoon brings the next report forward.
func (s *Status) reportSoon() {
	if at := s.reported.Add(minGap); s.started && at.Before(s.due) {
		s.schedule(at)
	}
}
