package near

import (
	"cmp"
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
	// slack is how much farther than near a provider may seem and be worth a probe.
	slack = 2
	// probes is how many providers a search confirms at a time. Each one more costs
	// a request, and forgives the coordinates one more mistake.
	probes = 4
	// maxRounds bounds the rounds of probes when all those tried are dead.
	maxRounds = 3
)

// within returns the longest round trip that counts as near. It is 0 where
// stopping early would save too little to give up the owner's whole list for.
func (n *Near) within() time.Duration { return n.survey.Far() / nearShare }

// Find implements [discovery.Scheme].
func (n *Near) Find(t *wire.Task, q discovery.Query) (discovery.Answer, error) {
	within := n.within()
	if within == 0 || q.Raw {
		found, messages, err := n.ask(t, lookup, q, 0)
		return n.whole(t, q, found, q.Most(), messages), err
	}
	found, messages, err := n.ask(t, search, q, slack*within)
	if err == nil && !found.Owner {
		want := max(q.Limit, 1)
		candidates := n.survey.Candidates(q, discovery.OpenAll(t, n.env, found.Listings))
		round := n.survey.Probe(t, q, candidates[:min(len(candidates), max(want, probes))], q.Limit == 0)
		messages += round.Messages
		if len(round.Confirmed) >= want && round.Confirmed[want-1].RTT <= within {
			return discovery.Answer{Providers: round.Confirmed[:min(len(round.Confirmed), q.Most())], Messages: messages}, nil
		}
		var more int
		found, more, err = n.ask(t, lookup, q, 0)
		messages += more
	}
	return n.whole(t, q, found, max(q.Limit, probes), messages), err
}

func (n *Near) ask(t *wire.Task, m wire.Method[*Search, *Found], q discovery.Query, within time.Duration) (*Found, int, error) {
	request := &Search{Question: q.Question(), NearUs: uint32(within.Microseconds())}
	found, way, err := overlays.Call(t, n.overlay.Router(), m, discovery.Key(q.Service), request)
	return found, way.Hops + int(found.GetMessages()), err
}

// whole makes an answer of the owner's list, confirming width providers at a time.
func (n *Near) whole(t *wire.Task, q discovery.Query, found *Found, width, messages int) discovery.Answer {
	rest := n.survey.Candidates(q, discovery.OpenAll(t, n.env, found.GetListings()))
	if q.Raw {
		return discovery.Answer{Providers: rest, Messages: messages}
	}
	var confirmed, clients, silent []discovery.Provider
	for range maxRounds {
		if len(rest) == 0 || len(confirmed) > 0 {
			break
		}
		count := min(len(rest), width)
		round := n.survey.Probe(t, q, rest[:count], true)
		confirmed, rest, messages = round.Confirmed, rest[count:], messages+round.Messages
		clients, silent = append(clients, round.Clients...), append(silent, round.Silent...)
	}
	// A guess never outranks a measurement, and a provider that was asked and has
	// not answered is farther than it seemed, if it is alive at all.
	providers := confirmed
	for _, group := range [][]discovery.Provider{slices.Concat(clients, rest), silent} {
		slices.SortStableFunc(group, func(a, b discovery.Provider) int { return cmp.Compare(a.RTT, b.RTT) })
		for _, p := range group {
			if len(providers) > 0 {
				p.RTT = max(p.RTT, providers[len(providers)-1].RTT)
			}
			providers = append(providers, p)
		}
	}
	return discovery.Answer{Providers: providers[:min(len(providers), q.Most())], Messages: messages}
}

func read(key overlays.ID, s *Search) (discovery.Query, error) {
	q, err := discovery.QueryFrom(s.Question)
	if err != nil || q.Scheme != Name || discovery.Key(q.Service) != key {
		return q, wire.Refuse("the question is malformed, or does not belong under this key")
	}
	return q, nil
}

func (n *Near) passSearch(key overlays.ID, req wire.Request[*Search, *Found], onward func(*Search)) {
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
	req.Reply(&Found{Listings: discovery.List(ads, n.env.Now())})
}

func (n *Near) serveLookup(key overlays.ID, req wire.Request[*Search, *Found]) {
	q, err := read(key, req.Body)
	if err != nil {
		req.Fail(err)
		return
	}
	n.env.Go(func(t *wire.Task) {
		messages := n.inherit(t, q.Service)
		req.Reply(&Found{Listings: discovery.List(n.directory.Select(q), n.env.Now()), Owner: true, Messages: uint32(messages)})
	})
}
