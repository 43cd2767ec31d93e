package gnls

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// Filter selects the records of a listing.
type Filter struct {
	Scope     string
	AllScopes bool
	// Pattern and Within are as for [records.ParsePattern]. No pattern matches all.
	Pattern string
	Within  float64
}

// List asks every node for the matching records whose home it is, and passes them
// on a page at a time, each record once unless its home is changing hands. The listing is complete if every ID has an
// authoritative owner among the nodes that answered in full. An error from page ends it.
func (s *Service) List(t *wire.Task, f Filter, page func(*wire.Task, []records.Record) error) (complete bool, err error) {
	return s.ListWith(t, f, page, nil)
}

// Lister passes on, from some other source, the matching records whose home is within some places.
type Lister func(t *wire.Task, within overlays.Set, page func([]storage.Row) error) error

// ListWith is List, and then takes from rest what no authoritative owner has listed. That adds
// to the listing, and does not make it complete.
func (s *Service) ListWith(t *wire.Task, f Filter, page func(*wire.Task, []records.Record) error, rest Lister) (complete bool, err error) {
	req := f.Request()
	q, err := req.query(nil)
	if err != nil {
		return false, err
	}
	payload, err := proto.Marshal(req)
	if err != nil {
		return false, wire.Refuse(err.Error())
	}
	type source struct {
		peer  wire.Peer
		first *ListReply
	}
	var sources []source
	s.tree.Ask(t, broadcast.Query{Kind: listQuery, Range: overlays.Everything(), Payload: payload}, func(p wire.Peer, answer []byte) {
		if first := new(ListReply); proto.Unmarshal(answer, first) == nil {
			sources = append(sources, source{p, first})
		}
	})
	var listed, passed overlays.Set  // by authoritative owners: in full, and before one failed
	unsure := map[overlays.ID]bool{} // the names that other owners have listed
	for _, h := range sources {
		authoritative, _ := overlays.SetFrom(h.first.Whole)
		if from, ok := storage.Cursor(h.first.Next); ok && len(h.first.Next) > 0 {
			failed := storage.Pages(from, func(from storage.Key) ([]byte, error) {
				req := proto.CloneOf(req)
				req.From = from[:]
				reply, found, failed := s.fetchPage(t, h.peer, req)
				if failed != nil {
					return nil, failed
				}
				still, _ := overlays.SetFrom(reply.Whole)
				authoritative = authoritative.Intersect(still)
				for _, r := range found {
					if s.seen.add(r); rest != nil && !authoritative.Contains(r.Home) {
						unsure[r.Name] = true
					}
				}
				if len(found) > 0 {
					passed = passed.Union(authoritative.Intersect(overlays.Set{{High: found[len(found)-1].Home}}))
				}
				// A range that changes hands meanwhile is not listed twice.
				if shown := s.render(found, func(r storage.Row) bool { return !listed.Contains(r.Home) && q.Test(r) }); len(shown) > 0 {
					err = page(t, shown)
				}
				return reply.Next, err
			})
			if err != nil {
				return false, err
			}
			if failed != nil {
				continue
			}
		}
		listed = listed.Union(authoritative)
	}
	if complete = listed.Covers(everywhere()); complete || rest == nil {
		return complete, nil
	}
	// If the other source fails, the listing is only as incomplete as it would have been.
	_ = rest(t, listed.Union(passed).Complement(), func(found []storage.Row) error {
		if shown := s.render(found, func(r storage.Row) bool { return !unsure[r.Name] && !s.seen.outdates(r) }); len(shown) > 0 {
			err = page(t, shown)
		}
		return err
	})
	return false, err
}

// Request returns the filter as it goes into a message.
func (f Filter) Request() *ListRequest {
	return &ListRequest{Scope: f.Scope, AllScopes: f.AllScopes, Pattern: f.Pattern, WithinMetres: f.Within}
}

// fetchPage fetches one page of a listing. If a row is forged, or older than this node has seen,
// the reply is authoritative nowhere.
func (s *Service) fetchPage(t *wire.Task, from wire.Peer, req *ListRequest) (*ListReply, []storage.Row, error) {
	newer := map[overlays.ID]uint64{}
	for again := false; ; again = true {
		reply, err := listMethod.Call(t, s.env, from, req)
		if err != nil {
			return nil, nil, err
		}
		found, genuine := s.open(t, reply.Records)
		if !genuine || slices.ContainsFunc(found, func(r storage.Row) bool { return r.Stamp.Number < newer[r.Name] }) {
			reply.Whole = nil
		}
		if again || !slices.ContainsFunc(found, s.seen.outdates) {
			return reply, found, nil
		}
		// A write may only have overtaken the page on its way here. Then the next reply has it.
		for _, r := range found {
			newer[r.Name] = s.seen.highest(r.Name)
		}
	}
}

// query selects the matching records whose home is within some places.
func (req *ListRequest) query(within overlays.Set) (storage.Query, error) {
	test, err := req.Test()
	return storage.Query{Within: within, LiveHomes: true, Test: test}, err
}

// Test returns a test for the records that a request asks for. It may run off the event loop.
func (req *ListRequest) Test() (_ func(storage.Row) bool, err error) {
	var pattern records.Pattern
	if req.Pattern != "" {
		pattern, err = records.ParsePattern(req.Pattern, req.WithinMetres)
	}
	return func(r storage.Row) bool {
		if inScope := req.AllScopes || r.Head.Scope == req.Scope; !inScope || req.Pattern == "" {
			return inScope
		}
		keys, err := r.Keys()
		return err == nil && pattern.Match(records.Record{Keys: keys})
	}, err
}

// answerList says where this node is authoritative, and at which row its matches start.
func (l *lookups) answerList(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	req := new(ListRequest)
	if err := proto.Unmarshal(payload, req); err != nil {
		return nil, errMalformed
	}
	page, err := l.listPage(t, req, 0)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(page)
}

func (l *lookups) serveList(t *wire.Task, req *ListRequest) (*ListReply, error) {
	return l.listPage(t, req, storage.PageBytes)
}

func (l *lookups) authoritative() overlays.Set {
	if !l.returns.done() {
		return nil
	}
	return l.ranges.In(ranges.Authoritative)
}

func (l *lookups) listPage(t *wire.Task, req *ListRequest, room int) (*ListReply, error) {
	l.changed.Until(t, offerWait, l.returns.done)
	q, err := req.query(l.owned)
	from, ok := storage.Cursor(req.From)
	if err != nil || !ok {
		return nil, wire.Refuse(cmp.Or(err, errMalformed).Error())
	}
	before := l.authoritative()
	rows, next, err := l.store.Select(t, q, from, room)
	page := &ListReply{Next: next, Whole: before.Intersect(l.authoritative()).Spans()}
	for _, r := range rows {
		page.Records = append(page.Records, r.Envelope)
	}
	return page, err
}
