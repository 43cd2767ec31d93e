package rangetree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// findTimeout is how long a lookup goes on trying while the tree is being repaired.
	findTimeout tics = 5
	// serverTimeout is how long it waits for a server when it has no other to ask.
	serverTimeout tics = 10
	// maxVisits bounds the servers that one lookup asks.
	maxVisits = 512
)

var errRepairing = errors.New("the tree is mending: try again in a few seconds")

// Find implements [discovery.Scheme]. It is the paper's lookup.
func (tr *Tree) Find(t *wire.Task, q discovery.Query) (discovery.Answer, error) {
	messages := 0
	for end := tr.in(findTimeout); ; t.Sleep(tr.env.Jitter(tr.lasting(stepBack))) {
		s := &search{tr: tr, q: q, question: q.Question(), asked: map[peer.ID]bool{}}
		s.question.Origin = nil
		s.run(t)
		messages += s.messages
		if len(s.found) > 0 || s.uncertain == nil {
			return discovery.Answer{Providers: s.result(), Messages: messages}, nil
		}
		// To ask a full server again at once would only add to the crowd.
		if errors.Is(s.uncertain, wire.ErrBusy) || tr.past(end) {
			return discovery.Answer{Messages: messages}, s.uncertain
		}
	}
}

// search is one pass of a lookup through the tree, depth first.
type search struct {
	tr       *Tree
	q        discovery.Query
	question *discovery.Question

	todo     []*step // a stack: the last is asked next
	asked    map[peer.ID]bool
	open     int
	answered []*step
	changed  wire.Signal

	tried     []*discovery.Ad
	found     []discovery.Provider
	messages  int
	uncertain error // why a miss would not be final
}

// step is a request to one server.
type step struct {
	peer  wire.Peer
	way   Way
	bound int
	from  *step // whose answer named the server
	again bool  // the server was asked before

	referral *Referral
	err      error
}

func (s *search) enough() bool { return len(s.found) >= max(s.q.Limit, 1) }

func (s *search) run(t *wire.Task) {
	tr := s.tr
	switch {
	case tr.level > 0:
		s.todo = []*step{{peer: tr.env.Self()}}
	case tr.parent != nil:
		s.todo = []*step{{peer: tr.parent.peer}}
	}
	if tr.awake {
		tr.wake()
	}
	if !tr.past(tr.repairedAt) {
		s.uncertain = errRepairing
	}
	if s.walk(t); s.enough() || errors.Is(s.uncertain, wire.ErrBusy) {
		return
	}
	// Only the registry knows every root, and a node that has no server starts there.
	read, err := tr.readRegistry(t, &Post{})
	s.messages += read.messages
	if read.partial {
		err = errRepairing
	}
	s.uncertain = cmp.Or(s.uncertain, err)
	for _, r := range slices.Backward(read.roots) {
		tr.wake()
		s.todo = append(s.todo, &step{peer: r.peer, way: Way_FROM_AFAR})
	}
	s.walk(t)
}

func (s *search) walk(t *wire.Task) {
	tr := s.tr
	for !s.enough() {
		if len(s.answered) > 0 {
			st := s.answered[0]
			s.answered = s.answered[1:]
			s.handleAnswer(t, st)
			continue
		}
		switch st := s.next(t); {
		case st != nil:
			s.send(st)
			rtt, _ := tr.env.RTT(st.peer.ID)
			if !s.changed.Wait(t, tr.lasting(stepBack)+rtt) {
				s.stepBack(st) // its answer still counts if it comes
			}
		case len(s.answered) > 0:
		case s.open == 0:
			return
		case !s.changed.Wait(t, tr.lasting(serverTimeout)):
			s.uncertain = fmt.Errorf("a server has not answered in %s", tr.lasting(serverTimeout))
			return
		}
	}
}

// stepBack asks the previous server again, which may know another way by now.
func (s *search) stepBack(st *step) {
	if back := st.from; back != nil && !back.again {
		back.again = true
		s.todo = append(s.todo, &step{peer: back.peer, way: back.way, again: true})
	}
}

func (s *search) next(t *wire.Task) *step {
	for len(s.todo) > 0 {
		st := s.todo[len(s.todo)-1]
		if len(s.asked) >= maxVisits {
			s.uncertain, s.todo = fmt.Errorf("the lookup is past its limit of %d servers", maxVisits), nil
			break
		}
		s.todo = s.todo[:len(s.todo)-1]
		if (st.again || !s.asked[st.peer.ID]) && s.useful(t, st) {
			return st
		}
	}
	return nil
}

// useful reports whether a server may lead to a provider in range. Round trips
// keep to the triangle inequality only roughly, so the bound has some slack.
func (s *search) useful(t *wire.Task, st *step) bool {
	if st.bound == 0 {
		return true
	}
	if _, measured := s.tr.hops(st.peer.ID); !measured {
		peers := []wire.Peer{st.peer}
		for _, other := range s.todo {
			if other.bound > 0 && other.from == st.from {
				peers = append(peers, other.peer)
			}
		}
		s.messages += s.tr.measureAll(t, peers)
	}
	hops, measured := s.tr.hops(st.peer.ID)
	return !measured || hops <= st.bound+st.bound/2+1
}

func (s *search) send(st *step) {
	s.asked[st.peer.ID] = true
	s.open++
	done := func(r *Referral, err error) {
		s.open--
		st.referral, st.err = r, err
		s.answered = append(s.answered, st)
		s.changed.Raise()
	}
	if s.tr.env.Down(st.peer) {
		s.tr.env.Later(func() { done(nil, errRepairing) })
		return
	}
	if !s.tr.isSelf(st.peer) {
		s.messages++
	}
	lookup.Start(s.tr.env, st.peer, &Lookup{Question: s.question, Way: st.way}, done)
}

func (s *search) handleAnswer(t *wire.Task, st *step) {
	if errors.Is(st.err, wire.ErrBusy) {
		s.uncertain = st.err
		s.stepBack(st)
		return
	}
	if st.err != nil || st.referral.Mending {
		s.uncertain = cmp.Or(s.uncertain, errRepairing)
	}
	if s.consider(t, st); s.enough() {
		return
	}
	pointers := st.referral.GetPointers()
	for _, m := range slices.Backward(pointers[:min(len(pointers), 2*maxListed)]) {
		if p, ok := wire.PeerFrom(m.Contact); ok && !s.asked[p.ID] {
			s.todo = append(s.todo, &step{peer: p, way: m.Way, bound: hopsFrom(m.Bound), from: st})
		}
	}
}
