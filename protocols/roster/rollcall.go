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
	// maxWalk bounds the entries that it takes to find so many, among tombstones.
	maxWalk = 64 * reach
	// A roll call asks callWidth members at a time. After maxFailures it counts the rest as missing:
	// a node that has just been cut off from thousands would otherwise call them all.
	callWidth   = 4 * reach
	maxFailures = reach
	// maxNear bounds the members that a reply names.
	maxNear = 4 * reach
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
	for failures := 0; failures < maxFailures; {
		todo := slices.DeleteFunc(r.near(places), func(m *member) bool {
			_, called := present[m.peer.ID]
			return called || m.gone() || !r.worthCalling(m) && !slices.ContainsFunc(inTable, func(p wire.Peer) bool { return p.ID == m.peer.ID && !r.env.Down(p) })
		})
		if len(todo) == 0 {
			break
		}
		t.All(min(len(todo), callWidth), func(t *wire.Task, i int) {
			id := todo[i].peer.ID
			if fingerprints[id], present[id] = r.call(t, todo[i], places); !present[id] {
				failures++
			}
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

// call learns what one member knows of those that may hold some places, and reports whether it is there.
func (r *Roster) call(t *wire.Task, m *member, places overlays.Set) (fingerprint uint64, present bool) {
	reply, err := nearMethod.Call(t, r.env, m.peer, &NearRequest{Spans: places.Spans()})
	r.merge(reply.GetEntries()[:min(len(reply.GetEntries()), maxNear)])
	// A node of the first release is absent from this protocol. A later one is so only while it starts.
	return reply.GetFingerprint(), err == nil || errors.Is(err, wire.ErrAbsent) && m.release == ""
}

// Consult is a roll call of one member that has returned. It reports whether that member is there.
func (r *Roster) Consult(t *wire.Task, id peer.ID, places overlays.Set) (present bool) {
	if m := r.byPeer[id]; m != nil {
		_, present = r.call(t, m, places)
		m.away = m.away && !present
	}
	return present
}

// stretch is so many entries from a position on, which may wrap round.
type stretch struct{ from, count int }

// stretches returns the entries within some places, and around them as far as reach members.
func (r *Roster) stretches(places overlays.Set) (all []stretch) {
	size := len(r.sorted)
	walk := func(from, step int) (steps int) {
		for left := reach; left > 0 && steps < min(size, maxWalk); steps++ {
			if !r.sorted[(from+steps*step+2*size)%size].gone() {
				left--
			}
		}
		return steps
	}
	for i := 0; i < len(places) && size > 0; i++ {
		first, end := r.search(places[i].Low), size-len(r.after(places[i].High.Bytes()))
		before := walk(first-1, -1)
		all = append(all, stretch{(first - before + size) % size, min(before+end-first+walk(end, 1), size)})
	}
	return all
}

// near returns the others that may hold some places, and the tombstones among them, in order.
func (r *Roster) near(places overlays.Set) (members []*member) {
	for _, s := range r.stretches(places) {
		for i := range s.count {
			if m := r.sorted[(s.from+i)%len(r.sorted)]; m != r.self {
				members = append(members, m)
			}
		}
	}
	members = append(members, r.firstOfSites(places)...)
	slices.SortFunc(members, func(a, b *member) int { return a.id.Compare(b.id) })
	return slices.Compact(members)
}

// Near reports whether a member may hold some places.
func (r *Roster) Near(id peer.ID, places overlays.Set) bool {
	m, size := r.byPeer[id], len(r.sorted)
	within := func(s stretch) bool { return (r.search(m.id)-s.from+size)%size < s.count }
	return m != nil && (slices.ContainsFunc(r.stretches(places), within) || slices.Contains(r.firstOfSites(places), m))
}

func (r *Roster) serveNear(req wire.Request[*NearRequest, *NearReply]) {
	places, ok := overlays.SetFrom(req.Body.Spans)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	// The asker can find the live ones by itself, so the others go first.
	near, reply := r.near(places), &NearReply{Fingerprint: r.stores}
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
	for _, p := range peers[:min(len(peers), maxNear)] {
		contacts = append(contacts, p.Contact())
	}
	return contacts
}

func peersFrom(contacts []*wire.Contact) (peers []wire.Peer) {
	for _, c := range contacts[:min(len(contacts), maxNear)] {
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
