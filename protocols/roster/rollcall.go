package roster

import (
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// reach is how many members on each side of a range may have held it. A range's holders are
	// the nearest members that are up, so a farther one has held it only if this many in a row
	// were down, or cut off from it. In a network of up to twice as many, that is every member.
	reach = 16
	// maxCalled bounds the members that one roll call asks, and maxNear those that a reply names.
	maxCalled = 4 * reach
	maxNear   = 4 * reach
)

// Attendance is the outcome of a roll call. It leaves out the node that made it.
type Attendance struct {
	Present, Missing []wire.Peer
	// Agreed says that all who are present have the same [Roster.Fingerprint] as this node.
	Agreed bool
}

// RollCall finds out which of the members that may hold some places can be reached now.
// Each names the others that it knows, so this node's own roster need not be up to date.
func (r *Roster) RollCall(t *wire.Task, places overlays.Set) (a Attendance, _ error) {
	if !r.isMember() {
		return r.askForRollCall(t, places)
	}
	fingerprints, present := map[peer.ID]uint64{}, map[peer.ID]bool{}
	inTable := overlays.Peers(r.overlay)
	for {
		todo := slices.DeleteFunc(r.near(places), func(m *member) bool {
			_, called := present[m.peer.ID]
			return called || m.gone() || !r.worthCalling(m) && !slices.ContainsFunc(inTable, func(p wire.Peer) bool { return p.ID == m.peer.ID && !r.env.Down(p) })
		})
		if todo = todo[:min(len(todo), maxCalled-len(present))]; len(todo) == 0 {
			break
		}
		t.All(len(todo), func(t *wire.Task, i int) {
			m := todo[i]
			reply, err := nearMethod.Call(t, r.env, m.peer, &NearRequest{Spans: places.Spans()})
			// A node of the first release is absent from this protocol. A later one is so only while it starts.
			present[m.peer.ID] = err == nil || errors.Is(err, wire.ErrAbsent) && m.release == ""
			fingerprints[m.peer.ID] = reply.GetFingerprint()
			r.merge(reply.GetEntries()[:min(len(reply.GetEntries()), maxNear)])
		})
	}
	a.Agreed = true
	for _, m := range r.near(places) {
		switch {
		case m.gone():
		case present[m.peer.ID]:
			a.Present, a.Agreed = append(a.Present, m.peer), a.Agreed && fingerprints[m.peer.ID] == r.stores
		default:
			a.Missing = append(a.Missing, m.peer)
		}
	}
	return a, nil
}

// near returns the entries within some places, and around them as far as reach members.
func (r *Roster) near(places overlays.Set) (members []*member) {
	count := len(r.sorted)
	taken := make([]bool, count)
	walk := func(from, step int) {
		for i, left := 0, reach; i < count && left > 0; i++ {
			at := ((from+i*step)%count + count) % count
			if taken[at] = true; !r.sorted[at].gone() {
				left--
			}
		}
	}
	for _, part := range places {
		end := r.search(part.Low)
		walk(end-1, -1)
		for ; end < count && part.Contains(r.sorted[end].id); end++ {
			taken[end] = true
		}
		walk(end, 1)
	}
	for i, m := range r.sorted {
		if taken[i] && m != r.self {
			members = append(members, m)
		}
	}
	return members
}

// Near reports whether a member may hold some places.
func (r *Roster) Near(id peer.ID, places overlays.Set) bool {
	return slices.Contains(r.near(places), r.byPeer[id])
}

func (r *Roster) serveNear(req wire.Request[*NearRequest, *NearReply]) {
	places, ok := overlays.SetFrom(req.Body.Spans)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	// The asker has just been in touch with the live ones, so the others go first.
	near := slices.DeleteFunc(r.near(places), func(m *member) bool { return m.provisional })
	reply := &NearReply{Fingerprint: r.stores}
	for _, kind := range []func(*member) bool{(*member).unreachable, (*member).alive, (*member).gone} {
		for _, m := range near {
			if kind(m) && len(reply.Entries) < maxNear {
				reply.Entries = append(reply.Entries, r.messageOf(m))
			}
		}
	}
	req.Reply(reply)
}

func (r *Roster) askForRollCall(t *wire.Task, places overlays.Set) (Attendance, error) {
	reply, err := askMember(t, r, rollCallMethod, &NearRequest{Spans: places.Spans()})
	if errors.Is(err, errNoRoster) {
		return Attendance{}, nil
	}
	return Attendance{Present: peersFrom(reply.GetPresent()), Missing: peersFrom(reply.GetMissing())}, err
}

func (r *Roster) serveRollCall(t *wire.Task, req *NearRequest) (*RollCallReply, error) {
	places, ok := overlays.SetFrom(req.Spans)
	if !ok {
		return nil, errMalformed
	}
	a, err := r.RollCall(t, places)
	return &RollCallReply{Present: contactsOf(a.Present), Missing: contactsOf(a.Missing)}, err
}

func contactsOf(peers []wire.Peer) (contacts []*wire.Contact) {
	for _, p := range peers[:min(len(peers), maxCalled)] {
		contacts = append(contacts, p.Contact())
	}
	return contacts
}

func peersFrom(contacts []*wire.Contact) (peers []wire.Peer) {
	for _, c := range contacts[:min(len(contacts), maxCalled)] {
		if p, ok := wire.PeerFrom(c); ok {
			peers = append(peers, p)
		}
	}
	return peers
}

// Standing is what has become of a member that a roll call found missing.
type Standing uint8

const (
	// Silent has given no sign of life.
	Silent Standing = iota
	// Heard has given one, and is worth calling again.
	Heard
	// Left has been back, and has handed its records to others.
	Left
	// Forgotten is gone for good, with all that only it held.
	Forgotten
)

// Standing says what has become of a member, and returns its latest contact.
func (r *Roster) Standing(p wire.Peer) (Standing, wire.Peer) {
	switch m := r.byPeer[p.ID]; {
	case m == nil && r.count().unreachable < maxUnreachable:
		return Left, p // it was provisional, and another node's roster does not have it
	case m == nil, m.fate == Entry_FORGOTTEN:
		return Forgotten, p
	case m.gone():
		return Left, p
	case r.worthCalling(m):
		return Heard, m.peer
	}
	return Silent, p
}
