package roster

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// MaxForget bounds the members that one request may name.
	MaxForget = 1024
	// forgetQuery carries tombstones to every member.
	forgetQuery broadcast.Kind = 16
	// settleTime is how long a node must have reached most of its roster before it forgets
	// anybody by itself. After a restart or a heal, the members come back one by one.
	settleTime = 10 * time.Minute
	checkWidth = 32
)

// forgetter gives members up for good.
type forgetter struct {
	*Roster
	tree          *broadcast.Tree
	majoritySince time.Time // zero while half of the roster or more is unreachable
}

// forgetOverdue forgets those that have been unreachable for too long. Every node does so
// by itself. One that reaches half of its roster or less may be the one that is cut off.
func (f *forgetter) forgetOverdue() {
	c, now := f.count(), f.env.Now()
	switch {
	case c.alive <= c.unreachable:
		f.majoritySince = time.Time{}
	case f.majoritySince.IsZero():
		f.majoritySince = now
	case c.unreachable > 0 && now.Sub(f.majoritySince) >= min(f.config.ForgetAfter, settleTime):
		overdue := f.filter(func(m *member) bool { return m.unreachable() && now.Sub(m.since) >= f.config.ForgetAfter })
		for _, m := range overdue {
			f.forget(m)
		}
		if len(overdue) > 0 {
			log.Infow("forgot members that were unreachable for too long", "count", len(overdue), "first", overdue[0].peer)
		}
	}
}

func (f *forgetter) forget(m *member) {
	f.edit(m, func() {
		m.number, m.fate, m.since, m.provisional, m.away = max(m.number, m.reported), Entry_FORGOTTEN, f.env.Now(), false, true
		m.told = m.since
	})
}

// Forget tells every member that some are gone for good. If one of them is alive or
// unknown, it forgets none, and the error matches [errkind.ErrInvalid].
func (r *Roster) Forget(t *wire.Task, ids []peer.ID) error {
	req := new(ForgetRequest)
	for _, id := range ids {
		req.Peers = append(req.Peers, []byte(id))
	}
	reply, err := askMember(t, r, forgetMethod, req)
	if refusal := reply.GetRefusal(); refusal != "" {
		return errkind.Invalid("%s", wire.Printable(refusal))
	}
	r.fetchSummary(t)
	return err
}

func (f *forgetter) serve(t *wire.Task, req *ForgetRequest) (*ForgetReply, error) {
	if len(req.Peers) > MaxForget {
		return nil, errMalformed
	}
	refusals := make([]string, len(req.Peers))
	t.Each(len(req.Peers), checkWidth, func(t *wire.Task, i int) { refusals[i] = f.whyNot(t, peer.ID(req.Peers[i])) })
	if i := slices.IndexFunc(refusals, func(why string) bool { return why != "" }); i >= 0 {
		return &ForgetReply{Refusal: refusals[i]}, nil
	}
	tombstones := new(Entries)
	for _, id := range req.Peers {
		if m := f.byPeer[peer.ID(id)]; m != nil && !m.gone() {
			f.forget(m)
			tombstones.Entries = append(tombstones.Entries, &Entry{
				Contact: &wire.Contact{Peer: id}, Epoch: m.epoch, Number: m.number, Fate: m.fate, Store: m.store,
			})
		}
	}
	f.changed()
	payload, err := proto.Marshal(tombstones)
	if err != nil {
		return nil, err
	}
	// Whoever misses this gets the tombstones when it next compares its roster.
	f.tree.Ask(t, broadcast.Query{Kind: forgetQuery, Range: overlays.Everything(), Payload: payload}, func(wire.Peer, []byte) {})
	return new(ForgetReply), nil
}

// whyNot says why a member cannot be forgotten. The roster takes some seconds to notice a
// death, so it calls one that seems alive.
func (f *forgetter) whyNot(t *wire.Task, id peer.ID) string {
	m := f.byPeer[id]
	switch {
	case m == nil:
		return fmt.Sprintf("cannot forget %s: it is not on the roster", id)
	case m.gone():
		return fmt.Sprintf("cannot forget %s: it has already left, or been forgotten", id)
	case !f.worthCalling(m):
		return ""
	}
	if _, err := f.env.Ping(t, protocol, m.peer); wire.Gone(err) {
		return ""
	}
	return fmt.Sprintf("cannot forget %s: it is alive. Stop it with a signal, and it leaves by itself", id)
}

func (f *forgetter) answer(_ *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	var tombstones Entries
	if proto.Unmarshal(payload, &tombstones) != nil || len(tombstones.Entries) > MaxForget {
		return nil, errMalformed
	}
	for _, e := range tombstones.Entries {
		if m := f.byPeer[peer.ID(e.GetContact().GetPeer())]; m != nil {
			e.Contact, e.Release = m.peer.Contact(), m.release
		}
	}
	f.merge(tombstones.Entries)
	return nil, nil
}
