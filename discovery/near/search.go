package near

import (
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// A provider is near if its round trip is at most one nearShare of a long one.
	// Raising it finds nearer providers, and sends more searches on to the owner.
	nearShare = 8
	// slack is how many times too far a provider may seem and be worth a probe.
	slack = 2
	// spareProbes is how many providers a search probes beyond those it wants. Each
	// costs a request, and tolerates one more wrong estimate.
	spareProbes = 3
)

// within returns the longest round trip that counts as near. It is 0 where
// stopping early would save too little to give up the owner's full list for.
func (n *scheme) within() time.Duration { return n.survey.Far() / nearShare }

// Find implements [discovery.Scheme].
func (n *scheme) Find(t *wire.Task, q discovery.Query) (discovery.Answer, error) {
	c := choice{survey: n.survey, q: q, width: q.Most(), within: n.within()}
	if c.within > 0 && !q.Raw {
		c.width = c.want() + spareProbes
		request := &Search{Question: q.Question(), NearUs: uint32(slack * c.within.Microseconds())}
		found, way, err := overlays.Call(t, n.overlay.Router(), search, discovery.Key(q.Service), request)
		if err != nil {
			return discovery.Answer{}, err
		}
		c.messages = way.Hops + int(found.Messages)
		ads := discovery.OpenAll(t, n.env, found.Listings)
		if found.Whole {
			return c.finish(t, ads), nil
		}
		c.probe(t, n.survey.Candidates(q, ads))
		if c.satisfied() {
			return c.answer(nil), nil
		}
	}
	ads, messages, err := n.owner.Ask(t, q)
	c.messages += messages
	switch {
	case err != nil && len(c.confirmed) == 0:
		return discovery.Answer{}, err
	case q.Raw:
		return discovery.Answer{Providers: n.survey.Candidates(q, ads), Messages: c.messages}, nil
	}
	return c.finish(t, ads), nil
}

func read(key overlays.ID, s *Search) (discovery.Query, error) {
	q, err := discovery.QueryFrom(s.Question)
	if err != nil || q.Scheme != Name || discovery.Key(q.Service) != key {
		return q, wire.Refuse("the question is malformed, or does not belong under this key")
	}
	return q, nil
}

func (n *scheme) passSearch(key overlays.ID, req wire.Request[*Search, *discovery.Found], onward func(*Search)) {
	q, err := read(key, req.Body)
	if err != nil {
		req.Fail(err)
		return
	}
	within := time.Duration(req.Body.NearUs) * time.Microsecond
	ads := slices.DeleteFunc(n.directory.Select(q), func(ad *discovery.Ad) bool {
		return !ad.Dialable() || q.Origin.Estimate(ad.Coordinate) > within
	})
	if _, step := n.overlay.Next(key, n.overlay.Self().ID); step == overlays.Here || len(ads) < max(q.Limit, 1) {
		onward(req.Body)
		return
	}
	req.Reply(&discovery.Found{Listings: discovery.List(ads, n.env.Now())})
}

func (n *scheme) serveSearch(_ overlays.ID, req wire.Request[*Search, *discovery.Found]) {
	n.env.Go(func(t *wire.Task) { req.Finish(n.owner.Answer(t, req.Body.Question)) })
}
