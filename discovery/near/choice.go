package near

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxRounds bounds the rounds of probes when those tried are dead.
	maxRounds = 3
	// extraProbes more are tried when the nearest by coordinates all prove far.
	// Raising it costs requests in each search that has no near provider to find.
	extraProbes = 16
)

// choice is what one search has learnt by probing.
type choice struct {
	survey *discovery.Survey
	q      discovery.Query
	width  int           // how many of the nearest are worth a probe
	within time.Duration // the longest round trip that is near, or 0 if any is

	tried       []peer.ID
	confirmed   []discovery.Provider // nearest first
	unconfirmed []discovery.Provider // tried, and neither confirmed nor known to be gone
	messages    int
}

func (c *choice) want() int { return max(c.q.Limit, 1) }

// satisfied reports whether the providers that are wanted have all proved near.
func (c *choice) satisfied() bool {
	return len(c.confirmed) >= c.want() && c.confirmed[c.want()-1].RTT <= c.within
}

func (c *choice) untried(candidates []discovery.Provider) []discovery.Provider {
	return slices.DeleteFunc(candidates, func(p discovery.Provider) bool { return slices.Contains(c.tried, p.Peer.ID) })
}

// probe tries the candidates that rank, with those confirmed already, among the
// nearest few. It returns the others.
func (c *choice) probe(t *wire.Task, candidates []discovery.Provider) []discovery.Provider {
	count := 0
	for _, p := range candidates {
		ahead, _ := slices.BinarySearchFunc(c.confirmed, p, discovery.ByRTT)
		if count+ahead >= c.width {
			break
		}
		count++
	}
	c.try(t, candidates[:count])
	return candidates[count:]
}

func (c *choice) try(t *wire.Task, providers []discovery.Provider) {
	for _, p := range providers {
		c.tried = append(c.tried, p.Peer.ID)
	}
	round := c.survey.Probe(t, c.q, providers, max(c.want()-len(c.confirmed), 1))
	c.confirmed = append(c.confirmed, round.Confirmed...)
	slices.SortStableFunc(c.confirmed, discovery.ByRTT)
	c.unconfirmed = slices.Concat(c.unconfirmed, round.Silent, round.Clients)
	c.messages += round.Messages
}

// finish probes the best of the owner's list, and makes the answer.
func (c *choice) finish(t *wire.Task, ads []*discovery.Ad) discovery.Answer {
	// A copy on the way may have missed a withdrawal; only the owner hears of them all.
	// So keep an unconfirmed provider only if the owner lists it too.
	c.unconfirmed = slices.DeleteFunc(c.unconfirmed, func(p discovery.Provider) bool {
		return !slices.ContainsFunc(ads, func(ad *discovery.Ad) bool { return ad.Peer.ID == p.Peer.ID })
	})
	rest := c.untried(c.survey.Candidates(c.q, ads))
	for range maxRounds {
		if rest = c.probe(t, rest); len(rest) == 0 || len(c.confirmed) >= c.want() {
			break
		}
	}
	if c.within > 0 && len(c.confirmed) > 0 && c.confirmed[0].RTT > c.within {
		rest = c.probeExtra(t, rest)
	}
	return c.answer(slices.Concat(c.unconfirmed, rest))
}

// probeExtra probes the candidates that coordinates cannot rule out. A young or
// misplaced coordinate makes a near provider seem as far as all the others.
func (c *choice) probeExtra(t *wire.Task, candidates []discovery.Provider) []discovery.Provider {
	count, _ := slices.BinarySearchFunc(candidates, discovery.Provider{RTT: slack * c.confirmed[0].RTT}, discovery.ByRTT)
	count = min(count, extraProbes)
	c.try(t, candidates[:count])
	return candidates[count:]
}

// answer lists the confirmed providers and then the guesses, since a guess never
// outranks a measurement.
func (c *choice) answer(guesses []discovery.Provider) discovery.Answer {
	slices.SortStableFunc(guesses, discovery.ByRTT)
	providers := c.confirmed
	for _, p := range guesses {
		if len(providers) > 0 {
			p.RTT = max(p.RTT, providers[len(providers)-1].RTT)
		}
		providers = append(providers, p)
	}
	return discovery.Answer{Providers: providers[:min(len(providers), c.q.Most())], Messages: c.messages}
}
