package near

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

// maxRounds bounds the rounds of probes when those tried are dead.
const maxRounds = 3

// choice is what one search has learnt by probing.
type choice struct {
	survey *discovery.Survey
	q      discovery.Query
	width  int // how many of the nearest are worth a probe

	tried     []peer.ID
	confirmed []discovery.Provider // nearest first
	unheard   []discovery.Provider // tried, and neither confirmed nor known to be gone
	messages  int
}

func (c *choice) want() int { return max(c.q.Limit, 1) }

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
		c.tried = append(c.tried, p.Peer.ID)
		count++
	}
	round := c.survey.Probe(t, c.q, candidates[:count], max(c.want()-len(c.confirmed), 1))
	c.confirmed = append(c.confirmed, round.Confirmed...)
	slices.SortStableFunc(c.confirmed, discovery.ByRTT)
	c.unheard = slices.Concat(c.unheard, round.Silent, round.Clients)
	c.messages += round.Messages
	return candidates[count:]
}

// settle makes an answer of the owner's list.
func (c *choice) settle(t *wire.Task, ads []*discovery.Ad) discovery.Answer {
	// Only the owner hears of every withdrawal, so only its word stands in for a probe.
	c.unheard = slices.DeleteFunc(c.unheard, func(p discovery.Provider) bool {
		return !slices.ContainsFunc(ads, func(ad *discovery.Ad) bool { return ad.Peer.ID == p.Peer.ID })
	})
	rest := c.untried(c.survey.Candidates(c.q, ads))
	for range maxRounds {
		if rest = c.probe(t, rest); len(rest) == 0 || len(c.confirmed) >= c.want() {
			break
		}
	}
	return c.answer(slices.Concat(c.unheard, rest))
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
