package stack

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
)

const (
	firstRetry = 100 * time.Millisecond
	maxRetry   = 5 * time.Second
	// Nodes that restart together could each start a network of their own. So a
	// returning node first waits returningWait for the others. If some are up, the one
	// with the lowest peer ID starts the network, and the rest wait for it until
	// deferTimeout. Networks that start separately all the same are merged later.
	returningWait = 2 * time.Second
	deferTimeout  = 20 * time.Second
	// listenWait is how long a new node waits to discover a member before it starts a
	// network. It outlasts mDNS's first two queries.
	listenWait = 5 * time.Second
	// pollStagger spaces the requests of one poll, so that a node with many remembered
	// peers dials only one if the first answers.
	pollStagger = 50 * time.Millisecond
)

var (
	protocol = wire.NewProtocol("network", "1.0.0", 64<<10)
	describe = wire.NewMethod[*wire.Empty, *Description](protocol, 1, "describe")

	errNobody = errors.New("no other node has been heard of yet")
)

func (s *Stack) serveDescribe(req wire.Request[*wire.Empty, *Description]) {
	d := &Description{Params: s.Params, Member: s.Joined() && s.client == "" && !s.disk.aside, Returning: s.mayStart() && !s.leaving}
	if s.Roster != nil {
		d.TimeMs = s.env.Now().Add(-s.clock.correction()).UnixMilli()
		if known := s.Roster.Contact(req.From.ID); known.Contact().GetEpoch() != req.From.Contact().GetEpoch() {
			d.Asker = known.Contact()
		}
	}
	req.Reply(d)
}

// enter joins a network or starts one. It returns once the node is in the overlay,
// is told to leave, or can never join.
func (s *Stack) enter(t *wire.Task) error {
	began, failed := s.env.Now(), false
	for retry := firstRetry; !s.leaving; retry = min(retry*3/2, maxRetry) {
		peers, err := s.candidates(t)
		found := pollResult{err: cmp.Or(err, errNobody)}
		if failed {
			s.env.Rand().Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
		}
		if len(peers) > 0 {
			found = s.poll(t, peers)
		} else if err == nil && !s.config.Listening {
			return s.create()
		}
		waited := s.env.Now().Sub(began)
		switch {
		case s.leaving:
			return nil
		case !found.member.IsZero():
			err := s.join(t, found.member, found.description)
			if err == nil || errors.Is(err, errkind.ErrInvalid) {
				return err
			}
			found.err = fmt.Errorf("joining through %s failed: %w", found.member, err)
			failed = true
		case s.mayStart() && waited >= s.startTimeout() && (!found.mustDefer || waited >= deferTimeout):
			return s.create()
		case !s.config.Returning && !s.config.Listening && found.permanent == len(peers) && len(peers) > 0:
			return found.err
		}
		s.waiting = "trying again to join: " + found.err.Error()
		s.Changed.Raise()
		t.Sleep(s.env.Jitter(retry))
	}
	return nil
}

// mayStart reports whether the node starts the network if it finds no member.
func (s *Stack) mayStart() bool {
	hasPeers := len(s.config.Join) > 0 || s.config.Find != nil
	return s.client == "" && (s.config.Returning || s.config.Listening && !hasPeers)
}

// startTimeout is how long a node looks for a member before it starts a network.
func (s *Stack) startTimeout() time.Duration {
	if s.config.Returning {
		return returningWait
	}
	return listenWait
}

func (s *Stack) create() error {
	if s.client != "" {
		return errkind.Invalid("a client cannot start a network: give it a member's address with Config.Join")
	}
	if s.Params == nil {
		params, err := cmp.Or(s.config.Founded, s.config.Params).Complete()
		if err != nil {
			return err
		}
		s.build(params)
	}
	s.Overlay.Create()
	return nil
}

func (s *Stack) join(t *wire.Task, via wire.Peer, theirs *Description) error {
	if known, ok := wire.PeerFrom(theirs.Asker); ok && s.config.Twin != nil {
		if err := s.config.Twin(t, known); err != nil {
			return err
		}
	}
	params, err := theirs.Params.Complete()
	if err != nil {
		return fmt.Errorf("this release cannot join the network of %s: %w", via, err)
	}
	if err := errors.Join(s.config.Params.Agree(params), s.Params.Agree(params)); err != nil {
		return err
	}
	if s.Params == nil {
		if err := s.chooseRole(t, via); err != nil {
			return err
		}
		// A clock that is ahead would have the node drop records as it takes its range over.
		if s.config.Roster != nil && theirs.TimeMs != 0 && s.env.Now().Sub(time.UnixMilli(theirs.TimeMs)).Abs() > maxClockError {
			s.clock.compare(t, via)
		}
		s.build(params)
	}
	s.waiting = "joining through " + via.String()
	s.Changed.Raise()
	return s.Overlay.Join(t, via)
}

// pollResult is what one round of asking the peers found.
type pollResult struct {
	member      wire.Peer
	description *Description // the member's
	mustDefer   bool         // a returning peer with a lower ID is up, and should start the network
	permanent   int          // how many peers failed with a permanent error
	err         error
}

// poll asks the peers until one says that it is a member, or all have answered.
func (s *Stack) poll(t *wire.Task, peers []wire.Peer) pollResult {
	found, left := new(pollResult), len(peers)
	t.Wait(func(wake func()) {
		for i, p := range peers {
			s.env.After(time.Duration(i)*pollStagger, func() {
				if !found.member.IsZero() {
					return
				}
				describe.Start(s.env, p, &wire.Empty{}, func(d *Description, err error) {
					s.tally(found, p, d, err)
					if left--; left == 0 || !found.member.IsZero() {
						wake()
					}
				})
			})
		}
	})
	return *found
}

// tally adds one peer's answer to a poll's result.
func (s *Stack) tally(found *pollResult, p wire.Peer, d *Description, err error) {
	switch {
	case err != nil && s.config.Permanent != nil && s.config.Permanent(err):
		found.permanent++
		found.err = err
	case err != nil:
		if found.permanent == 0 {
			found.err = err
		}
	case d.Member:
		found.member, found.description = p, d
	default:
		found.mustDefer = found.mustDefer || d.Returning && p.ID < s.env.Self().ID
		found.err = fmt.Errorf("peer %s has not joined a network itself", p)
	}
}
