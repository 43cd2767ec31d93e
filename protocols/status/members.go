package status

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxSources is how many neighbours are asked for their table before giving up.
	maxSources = 3
	maxPages   = 2 * maxTableBytes / maxPackageBytes
)

// Member is a member's latest report.
type Member struct {
	Peer    wire.Peer
	Tags    []*Tag
	Load    float64 // requests served a second
	Records int
	Release string // empty for the first release, which does not say
	Site    string
	Mirror  bool
	Feed    *FeedPosition // nil if its release has none
	// Age is the time since the report arrived, so clocks need not agree.
	Age time.Duration
}

// Members lists the members by peer ID. A member knows them, itself included.
// Any other node asks one.
func (s *Status) Members(t *wire.Task) ([]Member, error) {
	if s.tree.Member() {
		return s.table.members(), nil
	}
	copied := newTable(s.env)
	if err := s.copyTable(t, copied); err != nil {
		return nil, fmt.Errorf("ask a member for the list: %w", err)
	}
	return copied.members(), nil
}

func (t *table) members() []Member {
	ids := t.liveIDs()
	members := make([]Member, len(ids))
	for i, id := range ids {
		e, r := t.entries[id], new(Report)
		_ = proto.Unmarshal(e.signed.Report, r) // it was decoded when it arrived
		p, _ := wire.PeerFrom(r.Contact)
		members[i] = Member{
			Peer: p, Release: CleanRelease(r.Release), Tags: r.Tags, Load: float64(r.Load), Records: int(min(r.Records, math.MaxInt32)),
			Site: CleanSite(r.Site), Mirror: r.Mirror, Feed: r.Feed, Age: t.env.Now().Sub(e.arrived),
		}
	}
	return members
}

func (s *Status) serveList(req wire.Request[*ListRequest, *Page]) {
	if !s.tree.Member() {
		req.Fail(wire.ErrAbsent)
		return
	}
	ids, now := s.table.liveIDs(), s.env.Now()
	from, found := slices.BinarySearch(ids, peer.ID(req.Body.After))
	if found {
		from++
	}
	page, bytes := new(Page), 0
	for _, id := range ids[from:] {
		e := s.table.entries[id]
		page.Entries = append(page.Entries, &Listed{
			Signed: e.signed, AgeMs: uint64(now.Sub(e.arrived).Milliseconds()), LeftMs: uint64(e.expires.Sub(now).Milliseconds()),
		})
		if bytes += e.size(); bytes >= maxPackageBytes {
			page.Next = []byte(id)
			break
		}
	}
	req.Reply(page)
}

// copyTable adds a neighbour's reports to a table.
func (s *Status) copyTable(t *wire.Task, into *table) error {
	err := overlays.ErrNotJoined
	peers := overlays.Gateways(s.overlay)
	for _, p := range peers[:min(len(peers), maxSources)] {
		if err = s.copyFrom(t, p, into); err == nil {
			break
		}
	}
	return err
}

func (s *Status) copyFrom(t *wire.Task, source wire.Peer, into *table) error {
	var after []byte
	for range maxPages {
		page, err := list.Call(t, s.env, source, &ListRequest{After: after})
		if err != nil {
			return err
		}
		reports := make([]checked, len(page.Entries))
		t.Work(func() {
			for i, listed := range page.Entries {
				reports[i] = check(s.env, listed.Signed)
			}
		})
		for i, listed := range page.Entries {
			if _, isNew := into.putAged(reports[i], millis(listed.AgeMs)); isNew {
				into.expireBy(peer.ID(reports[i].report.Contact.Peer), s.env.Now().Add(millis(listed.LeftMs)))
			}
		}
		if after = page.Next; len(after) == 0 {
			return nil
		}
	}
	return errors.New("the list of members has no end")
}

// millis reads a peer's duration, which is capped so that it cannot overflow.
func millis(ms uint64) time.Duration {
	return time.Duration(min(ms, uint64((expiryPeriods+1)*maxPeriod/time.Millisecond))) * time.Millisecond
}
