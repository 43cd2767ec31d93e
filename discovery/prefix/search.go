package prefix

import (
	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Find implements [discovery.Scheme].
func (p *Prefix) Find(t *wire.Task, q discovery.Query) (answer discovery.Answer, err error) {
	v, router, question := variants[q.Scheme], p.overlay.Router(), q.Question()
	conclude := func(found *Found, way overlays.Way, failure error) {
		spent := answer.Messages + way.Hops + int(found.GetMessages())
		answer, err = p.survey.Confirm(t, q, discovery.OpenAll(t, p.env, found.GetListings())), failure
		answer.Messages += spent
	}
	conclude(overlays.Call(t, router, search, p.target(q.Service, v), &Search{Question: question, Level: uint32(v.first())}))
	if len(answer.Providers) == 0 && !p.config.Published {
		conclude(overlays.Call(t, router, resort, discovery.Key(q.Service), question))
	}
	return answer, err
}

func read(question *discovery.Question) (discovery.Query, variant, error) {
	q, err := discovery.QueryFrom(question)
	v, known := variants[q.Scheme]
	if err != nil || !known {
		return q, v, wire.Refuse("the question is malformed, or for another scheme")
	}
	return q, v, nil
}

func (p *Prefix) own(q discovery.Query) []*discovery.Listing {
	return discovery.List(p.directory.Select(q), p.env.Now())
}

func (p *Prefix) passSearch(key overlays.ID, req wire.Request[*Search, *Found], onward func(*Search)) {
	q, v, err := read(req.Body.Question)
	if err != nil {
		req.Fail(err)
		return
	}
	p.env.Go(func(t *wire.Task) {
		level, found := int(min(req.Body.Level, MaxDigits+1)), &Found{Messages: req.Body.Messages}
		for ; level <= p.reach(key, v) && len(found.Listings) == 0; level++ {
			if found.Listings = p.own(q); len(found.Listings) > 0 {
				break
			}
			row := p.row(key, v, level)
			found.Messages += uint32(len(row))
			for _, list := range discovery.AskAll(t, p.env, ask, row, req.Body.Question, rowPatience) {
				found.Listings = discovery.Merge(found.Listings, list.Listings)
			}
		}
		if len(found.Listings) > 0 || level > v.m {
			req.Reply(found)
			return
		}
		onward(&Search{Question: req.Body.Question, Level: uint32(level), Messages: found.Messages})
	})
}

func (p *Prefix) serveAsk(req wire.Request[*discovery.Question, *Found]) {
	q, _, err := read(req.Body)
	req.Finish(&Found{Listings: p.own(q)}, err)
}
