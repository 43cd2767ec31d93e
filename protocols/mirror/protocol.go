package mirror

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// instance is the mirrors' own, for the same reason as the roster has one.
	instance = 3
	// feedTopic carries the homes' batches. To a node of the first release it is a topic like any other.
	feedTopic = "/waypost/feed/1.0.0"

	maxFrame    = 1 << 20
	diskTimeout = 30 * time.Second
	// maxRequests bounds those of each method that a node serves at a time, so that watchers cannot crowd out lookups.
	maxRequests = 4096
)

// docs/protocol/mirror.md describes each method.
var (
	protocol = wire.NewProtocol("mirror", "1.0.0", maxFrame)

	// From a mirror to a home.
	positionMethod = wire.NewMethod[*wire.Empty, *PositionReply](protocol, 1, "position")
	compareMethod  = wire.NewSlowMethod[*CompareRequest, *CompareReply](protocol, 2, "compare", diskTimeout)
	fetchMethod    = wire.NewSlowMethod[*FetchRequest, *FetchReply](protocol, 3, "fetch", diskTimeout)

	// From a mirror to another.
	coverageMethod    = wire.NewSlowMethod[*wire.Empty, *Coverage](protocol, 4, "coverage", diskTimeout)
	comparePastMethod = wire.NewSlowMethod[*CompareRequest, *CompareReply](protocol, 5, "compare-past", diskTimeout)
	fetchPastMethod   = wire.NewSlowMethod[*FetchRequest, *FetchReply](protocol, 6, "fetch-past", diskTimeout)

	// From any node to a mirror.
	selectMethod    = wire.NewSlowMethod[*SelectRequest, *Versions](protocol, 7, "select", diskTimeout)
	belowMethod     = wire.NewSlowMethod[*BelowRequest, *BelowReply](protocol, 8, "below", diskTimeout)
	historyMethod   = wire.NewSlowMethod[*HistoryRequest, *HistoryReply](protocol, 9, "history", diskTimeout)
	conflictsMethod = wire.NewSlowMethod[*ConflictsRequest, *ConflictsReply](protocol, 10, "conflicts", diskTimeout)
	changesMethod   = wire.NewSlowMethod[*ChangesRequest, *ChangesReply](protocol, 11, "changes", diskTimeout)

	errMalformed = wire.Refuse("the mirror message is malformed")
)

func (s *Service) serve() {
	positionMethod.Handle(s.env, s.feed.servePosition)
	serveInTask(s, compareMethod, s.feed.serveCompare)
	serveInTask(s, fetchMethod, s.feed.serveFetch)
	serveAsMirror(s, coverageMethod, (*mirror).serveCoverage)
	serveAsMirror(s, comparePastMethod, (*mirror).serveComparePast)
	serveAsMirror(s, fetchPastMethod, (*mirror).serveFetchPast)
	serveAsMirror(s, selectMethod, (*mirror).serveSelect)
	serveAsMirror(s, belowMethod, (*mirror).serveBelow)
	serveAsMirror(s, historyMethod, (*mirror).serveHistory)
	serveAsMirror(s, conflictsMethod, (*mirror).serveConflicts)
	serveAsMirror(s, changesMethod, (*mirror).serveChanges)
}

func serveInTask[Q, R proto.Message](s *Service, m wire.Method[Q, R], handler func(*wire.Task, Q) (R, error)) {
	serving := 0
	m.Handle(s.env, func(req wire.Request[Q, R]) {
		if serving >= maxRequests {
			req.Fail(wire.ErrBusy)
			return
		}
		serving++
		s.env.Go(func(t *wire.Task) {
			req.Finish(handler(t, req.Body))
			serving--
		})
	})
}

func serveAsMirror[Q, R proto.Message](s *Service, m wire.Method[Q, R], handler func(*mirror, *wire.Task, Q) (R, error)) {
	serveInTask(s, m, func(t *wire.Task, q Q) (none R, _ error) {
		if s.own == nil {
			return none, wire.Refuse("node " + s.env.Self().String() + " no longer keeps a mirror")
		}
		return handler(s.own, t, q)
	})
}

func versionOf(r storage.Row) *Version {
	v := &Version{Record: r.Envelope}
	if r.Keep != storage.Forever {
		v.KeepMs = r.Keep
	}
	return v
}

func versionsOf(rows []storage.Row) []*Version {
	versions := make([]*Version, len(rows))
	for i, r := range rows {
		versions[i] = versionOf(r)
	}
	return versions
}

// opener reads peers' versions. It may be used off the event loop.
type opener struct {
	verify func(public, message, signature []byte) bool
	now    time.Time
}

// opener returns one for what a peer has sent. This node's own mirror has checked its signatures already.
func (s *Service) opener(from wire.Peer) opener {
	if from.ID == s.env.Self().ID {
		return opener{now: s.env.NetworkTime()}
	}
	return opener{s.env.VerifyEd25519, s.env.NetworkTime()}
}

// open reports false for a version that is malformed or forged.
func (o opener) open(v *Version) (storage.Row, bool) {
	record, err := signed.Parse(v.GetRecord())
	if err == nil && o.verify != nil {
		err = record.Verify(o.verify)
	}
	if err != nil {
		log.Warnf("dropped a peer's version: %v", err)
		return storage.Row{}, false
	}
	r := storage.AtHome(record)
	if keep := cmp.Or(v.KeepMs, storage.Forever); r.Removal() || keep > r.Keep {
		r.Keep = keep
	}
	return r, r.Full() && !r.TooFarAhead(o.now)
}

// openAll leaves out what open refuses.
func (s *Service) openAll(t *wire.Task, from wire.Peer, versions []*Version) (rows []storage.Row) {
	o := s.opener(from)
	read := func() {
		for _, v := range versions {
			if r, ok := o.open(v); ok {
				rows = append(rows, r)
			}
		}
	}
	if len(versions) > 0 {
		t.Work(read)
	}
	return rows
}
