package gnls

import (
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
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
// on a page at a time, each record once. The listing is complete if the nodes
// that answered in full were whole in the entire ID space between them. An error
// from page ends it.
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
	type home struct {
		peer  wire.Peer
		first *ListReply
	}
	var homes []home
	s.tree.Ask(t, broadcast.Query{Kind: listQuery, Range: overlays.Everything(), Payload: payload}, func(p wire.Peer, answer []byte) {
		if first := new(ListReply); proto.Unmarshal(answer, first) == nil {
			homes = append(homes, home{p, first})
		}
	})
	var listed overlays.Set
	for _, h := range homes {
		whole, _ := overlays.SetFrom(h.first.Whole)
		if from, ok := cursorFrom(h.first.Next); ok && len(h.first.Next) > 0 {
			failed := pagesFrom(from, func(from slot) ([]byte, error) {
				req := proto.CloneOf(req)
				req.From = from[:]
				reply, failed := list.Call(t, s.env, h.peer, req)
				if failed != nil {
					return nil, failed
				}
				found, sound := s.open(t, reply.Records)
				if still, _ := overlays.SetFrom(reply.Whole); sound {
					whole = whole.Intersect(still)
				} else {
					whole = nil
				}
				// A range that changes hands meanwhile is not listed twice.
				if shown := s.render(found, func(r record) bool { return !listed.Contains(r.home) && match(r.Record) }); len(shown) > 0 {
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
		listed = listed.Union(whole)
	}
	return covers(listed, everywhere()), nil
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

// answerList says where this node is whole, and at which slot its matches start.
func (s *Service) answerList(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	req := new(ListRequest)
	if err := proto.Unmarshal(payload, req); err != nil {
		return nil, errMalformed
	}
	answer, whole := &ListReply{}, s.whole
	err := pages(func(from slot) ([]byte, error) {
		page, first, err := s.matching(t, req, from, 1)
		whole, answer.Next = whole.Intersect(s.whole), first
		if first != nil {
			return nil, err
		}
		return page.GetNext(), err
	})
	if err != nil {
		return nil, err
	}
	answer.Whole = whole.Spans()
	return proto.Marshal(answer)
}

func (s *Service) serveList(t *wire.Task, req *ListRequest) (*ListReply, error) {
	from, ok := cursorFrom(req.From)
	if !ok {
		return nil, errMalformed
	}
	page, _, err := s.matching(t, req, from, pageBytes)
	return page, err
}

// matching returns up to budget bytes of matching records, and the slot of the first.
func (s *Service) matching(t *wire.Task, req *ListRequest, from slot, budget int) (page *ListReply, first []byte, err error) {
	match, err := req.matcher()
	if err != nil {
		return nil, nil, wire.Refuse(err.Error())
	}
	page = &ListReply{}
	owned, whole := s.owned, s.whole
	err = s.ledger.read(t, func(v view) error {
		page.Next, err = v.scan(owned, from, func(r row) (bool, error) {
			if !r.is(flagLive | flagHome) {
				return false, nil
			}
			e, err := r.entry()
			if err == nil && match(e.Record) {
				page.Records, budget = append(page.Records, e.Envelope), budget-e.size()
				if first == nil {
					first = packSlots([]slot{r.slot})
				}
			}
			return budget <= 0, err
		})
		return err
	})
	page.Whole = whole.Intersect(s.whole).Spans()
	return page, first, err
}
