package prefix

import (
	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Find implements [discovery.Scheme].
func (p *scheme) Find(t *wire.Task, q discovery.Query) (discovery.Answer, error) {
	v := variants[q.Scheme]
	found, way, err := overlays.Call(t, p.overlay.Router(), search, p.target(q.Service, v), &Search{Question: q.Question(), Level: uint32(v.first())})
	answer := p.survey.Confirm(t, q, discovery.OpenAll(t, p.env, found.GetListings()))
	answer.Messages += way.Hops + int(found.GetMessages())
	// A directory node may have missed a withdrawal; only the owner hears of them all.
	// So if no probe confirmed a provider, ask the owner.
	if len(answer.Providers) > 0 && (q.Raw || answer.Providers[0].Confirmed) || p.config.Resort == nil {
		return answer, err
	}
	ads, messages, err := p.config.Resort.Ask(t, q)
	messages += answer.Messages
	answer = p.survey.Confirm(t, q, ads)
	answer.Messages += messages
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

func (p *scheme) own(q discovery.Query) []*discovery.Listing {
	return discovery.List(p.directory.Select(q), p.env.Now())
}

func (p *scheme) passSearch(key overlays.ID, req wire.Request[*Search, *discovery.Found], onward func(*Search)) {
	q, v, err := read(req.Body.Question)
	if err != nil {
		req.Fail(err)
		return
	}
	p.env.Go(func(t *wire.Task) {
		level, found := int(min(req.Body.Level, MaxDigits+1)), &discovery.Found{Messages: req.Body.Messages}
		for ; level <= p.reach(key, v) && len(found.Listings) == 0; level++ {
			if found.Listings = p.own(q); len(found.Listings) > 0 {
				break
			}
			row := p.row(key, v, level)
			found.Messages += uint32(len(row))
			for _, list := range discovery.AskAll(t, p.env, ask, row, req.Body.Question, rowTimeout) {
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

func (p *scheme) serveAsk(req wire.Request[*discovery.Question, *discovery.Found]) {
	q, _, err := read(req.Body)
	req.Finish(&discovery.Found{Listings: p.own(q)}, err)
}
