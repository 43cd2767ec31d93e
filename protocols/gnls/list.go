package gnls

import (
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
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
// on a page at a time, each record once. The listing is complete if every ID has an
// authoritative owner among the nodes that answered in full. An error from page ends it.
func (s *Service) List(t *wire.Task, f Filter, page func(*wire.Task, []records.Record) error) (complete bool, err error) {
	req := &ListRequest{Scope: f.Scope, AllScopes: f.AllScopes, Pattern: f.Pattern, WithinMetres: f.Within}
	match, err := req.matcher()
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
	var listed overlays.Set
	for _, h := range sources {
		authoritative, _ := overlays.SetFrom(h.first.Whole)
		if from, ok := storage.Cursor(h.first.Next); ok && len(h.first.Next) > 0 {
			failed := storage.Pages(from, func(from storage.Key) ([]byte, error) {
				req := proto.CloneOf(req)
				req.From = from[:]
				reply, failed := listMethod.Call(t, s.env, h.peer, req)
				if failed != nil {
					return nil, failed
				}
				found, genuine := s.open(t, reply.Records)
				if still, _ := overlays.SetFrom(reply.Whole); genuine {
					authoritative = authoritative.Intersect(still)
				} else {
					authoritative = nil
				}
				// A range that changes hands meanwhile is not listed twice.
				if shown := s.render(found, func(r storage.Record) bool { return !listed.Contains(r.Home) && match(r.Record) }); len(shown) > 0 {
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
	return listed.Covers(everywhere()), nil
}

func (req *ListRequest) matcher() (func(signed.Record) bool, error) {
	inScope := func(r signed.Record) bool { return req.AllScopes || r.Head.Scope == req.Scope }
	if req.Pattern == "" {
		return inScope, nil
	}
	pattern, err := records.ParsePattern(req.Pattern, req.WithinMetres)
	return func(r signed.Record) bool {
		keys, err := r.Keys()
		return err == nil && inScope(r) && pattern.Match(records.Record{Keys: keys})
	}, err
}

// listings is a home's side of a listing.
type listings struct{ *node }

func serveListings(n *node) {
	n.tree.Serve(listQuery, listings{n}.answer)
	serve(n, listMethod, listings{n}.serve)
}

// answer says where this node is authoritative, and at which row its matches start.
func (l listings) answer(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	req := new(ListRequest)
	if err := proto.Unmarshal(payload, req); err != nil {
		return nil, errMalformed
	}
	answer, authoritative := &ListReply{}, l.ranges.In(ranges.Authoritative)
	err := storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		page, first, err := l.matching(t, req, from, 1)
		authoritative, answer.Next = authoritative.Intersect(l.ranges.In(ranges.Authoritative)), first
		if first != nil {
			return nil, err
		}
		return page.GetNext(), err
	})
	if err != nil {
		return nil, err
	}
	answer.Whole = authoritative.Spans()
	return proto.Marshal(answer)
}

func (l listings) serve(t *wire.Task, req *ListRequest) (*ListReply, error) {
	from, ok := storage.Cursor(req.From)
	if !ok {
		return nil, errMalformed
	}
	page, _, err := l.matching(t, req, from, storage.PageBytes)
	return page, err
}

// matching returns up to budget bytes of matching records, and the row key of the first.
func (l listings) matching(t *wire.Task, req *ListRequest, from storage.Key, budget int) (page *ListReply, first []byte, err error) {
	match, err := req.matcher()
	if err != nil {
		return nil, nil, wire.Refuse(err.Error())
	}
	page = &ListReply{}
	authoritative := l.ranges.In(ranges.Authoritative)
	page.Next, err = l.store.Scan(t, l.owned, from, func(h storage.Header) (bool, error) {
		if !h.Live() || !h.IsHome() {
			return false, nil
		}
		r, err := h.Row()
		if err == nil && match(r.Record.Record) {
			page.Records, budget = append(page.Records, r.Envelope), budget-r.Size()
			if first == nil {
				first = storage.PackKeys(h.Key)
			}
		}
		return budget <= 0, err
	})
	page.Whole = authoritative.Intersect(l.ranges.In(ranges.Authoritative)).Spans()
	return page, first, err
}
