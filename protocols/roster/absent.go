package roster

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/status"
)

const (
	// MaxNamed is how many missing members a message to a user names.
	MaxNamed = 8
	// summaryPeriod is how often a node that is no member asks one who is missing.
	summaryPeriod = 4 * time.Second
	// maxGateways is how many members such a node tries.
	maxGateways = 4

	offerLen = 4
	// maxOffering bounds the live members, and the unreachable ones, that a reply names for one service.
	maxOffering = 16
	// directoryCopies is how many members hold the list of a service's providers.
	directoryCopies = 4
)

var errNoRoster = errors.New("the members that this node is connected to keep no roster: upgrade them")

// Member is what the roster knows of one.
type Member struct {
	Peer    wire.Peer
	Release string // empty for the first release, which does not say
	// Heard is when its last report arrived, in the network's time. It is zero if none is known.
	Heard  time.Time
	Alive  bool
	Site   string
	Mirror bool
}

// Summary is who is unreachable.
type Summary struct {
	Unreachable int
	Named       []peer.ID // the first MaxNamed
}

// Summary answers from memory. On a node that is no member it is a few seconds old.
func (r *Roster) Summary() Summary {
	if !r.isMember() {
		return r.remote
	}
	s := Summary{Unreachable: r.count().unreachable}
	for _, m := range r.sorted {
		if len(s.Named) == min(s.Unreachable, MaxNamed) {
			break
		}
		if m.unreachable() {
			s.Named = append(s.Named, m.peer.ID)
		}
	}
	return s
}

// Names lists some members for a person. Total may count more.
func Names(ids []peer.ID, total int) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = id.String()
	}
	if total > len(ids) {
		names = append(names, fmt.Sprintf("and %d more", total-len(ids)))
	}
	return strings.Join(names, ", ")
}

func (r *Roster) fetchSummary(t *wire.Task) {
	if r.isMember() {
		return
	}
	reply, err := askMember(t, r, absentMethod, &AbsentRequest{Limit: 2 * MaxNamed, Site: r.config.Site})
	if err != nil && !errors.Is(err, errNoRoster) {
		return // the node's status says that it has lost touch
	}
	if reply.GetLosses() != r.remoteLosses {
		r.remoteLosses, r.losses = reply.GetLosses(), r.losses+1
		r.tell()
	}
	r.remoteCensus = censusFrom(reply.GetCensus())
	r.remote, r.remoteCrowded = Summary{Unreachable: int(reply.GetUnreachable())}, reply.GetCrowded()
	for _, m := range membersFrom(reply.GetPage().GetEntries()) {
		if !m.Alive && len(r.remote.Named) < MaxNamed {
			r.remote.Named = append(r.remote.Named, m.Peer.ID)
		}
	}
}

// Absent lists the members that status leaves out: the unreachable, and those that are
// alive outside the overlay.
func (r *Roster) Absent(t *wire.Task) (members []Member, _ error) {
	var after []byte
	for range maxPages {
		reply, err := askMember(t, r, absentMethod, &AbsentRequest{After: after, Limit: maxEntries})
		if err != nil {
			return nil, err
		}
		members = append(members, membersFrom(reply.Page.GetEntries())...)
		if after = reply.Page.GetNext(); len(after) == 0 {
			return members, nil
		}
	}
	return nil, errMalformed
}

func (r *Roster) serveAbsent(_ *wire.Task, req *AbsentRequest) (*AbsentReply, error) {
	page := r.page(req.After, int(min(req.Limit, maxEntries)), func(m *member) bool { return m.unreachable() || m.alive() && m.outside })
	c := r.count()
	return &AbsentReply{Page: page, Unreachable: uint32(c.unreachable), Losses: r.losses, Crowded: 2*c.unfit > c.alive, Census: r.censusFor(req.Site)}, nil
}

// HashOffers returns the form in which reports name services.
func HashOffers(names ...string) (hashes []byte) {
	for _, name := range names {
		sum := sha256.Sum256([]byte(name))
		hashes = append(hashes, sum[:offerLen]...)
	}
	return hashes
}

// Offering returns some members that advertised a service in their last report, or that are
// unreachable and never said what they offer. If so many members are silent that the service's
// directory may be on the far side of a partition, it also returns the first few of those.
func (r *Roster) Offering(t *wire.Task, name string) (offering, cutOff []Member, err error) {
	reply, err := askMember(t, r, offeringMethod, &OfferingRequest{Offer: HashOffers(name)})
	if errors.Is(err, errNoRoster) {
		err = nil
	}
	entries := reply.GetEntries()
	return membersFrom(entries[:min(len(entries), 2*maxOffering)]), membersFrom(reply.GetCutOff()), err
}

func (r *Roster) serveOffering(_ *wire.Task, req *OfferingRequest) (*OfferingReply, error) {
	reply, silent := new(OfferingReply), 0
	var alive []*Entry
	for _, m := range r.sorted {
		switch offers := hasOffer(m.offers, req.Offer); {
		case m.alive() && offers && len(alive) < maxOffering:
			alive = append(alive, r.messageOf(m))
		case m.unreachable() && !r.notRunning(m):
			if silent++; silent <= MaxNamed {
				reply.CutOff = append(reply.CutOff, r.messageOf(m))
			}
			if (offers || m.release == "") && len(reply.Entries) < maxOffering {
				reply.Entries = append(reply.Entries, r.messageOf(m))
			}
		}
	}
	reply.Entries = append(reply.Entries, alive...)
	// In a large network some member is always silent. That loses a directory only if a good share are.
	if size := r.Size(); 2*silent < size && (silent < directoryCopies || 4*silent < size) {
		reply.CutOff = nil
	}
	return reply, nil
}

func hasOffer(offers, offer []byte) bool {
	for hash := range slices.Chunk(offers, offerLen) {
		if bytes.Equal(hash, offer) {
			return true
		}
	}
	return false
}

func membersFrom(entries []*Entry) (members []Member) {
	for _, e := range entries {
		if p, ok := wire.PeerFrom(e.GetContact()); ok {
			m := Member{Peer: p, Release: status.CleanRelease(e.Release), Alive: e.AliveMs > 0, Site: status.CleanSite(e.Site), Mirror: e.Mirror}
			if e.HeardMs > 0 {
				m.Heard = time.UnixMilli(e.HeardMs)
			}
			members = append(members, m)
		}
	}
	return members
}

// askMember calls a method on this node if it is a member, and otherwise on one that is.
func askMember[Q, R proto.Message](t *wire.Task, r *Roster, m wire.Method[Q, R], req Q) (reply R, err error) {
	members := []wire.Peer{r.env.Self()}
	if !r.isMember() {
		members = overlays.Gateways(r.overlay)
	}
	err = overlays.ErrNotJoined
	for _, p := range members[:min(len(members), maxGateways)] {
		if reply, err = m.Call(t, r.env, p, req); errors.Is(err, wire.ErrAbsent) {
			err = errNoRoster
		} else if !errors.Is(err, wire.ErrUnreachable) && !errors.Is(err, wire.ErrBusy) {
			break
		}
	}
	return reply, err
}

func serveAsMember[Q, R proto.Message](r *Roster, m wire.Method[Q, R], handler func(*wire.Task, Q) (R, error)) {
	m.Handle(r.env, func(req wire.Request[Q, R]) {
		if !r.isMember() {
			req.Fail(wire.ErrBusy) // "absent" would pass for a node that keeps no roster
			return
		}
		r.env.Go(func(t *wire.Task) { req.Finish(handler(t, req.Body)) })
	})
}
