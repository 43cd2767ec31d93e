package stack

import (
	"slices"
	"strings"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	// catalogQuery has no payload. An answer is a line of "NAME SCHEME" for each offer.
	catalogQuery broadcast.Kind = 32
	// maxCatalog bounds the names that an asker keeps.
	maxCatalog = 10_000
)

// Catalog is the names of the services in a network. They are only hints: a
// search for one gives its signed advertisements.
type Catalog struct {
	Schemes  map[string][]string // by name
	Complete bool
}

// Catalog asks every member, since directories know a service only by its name.
func (s *Stack) Catalog(t *wire.Task) (Catalog, error) {
	catalog, known, full := Catalog{Schemes: map[string][]string{}}, s.Services.Schemes(), false
	query := broadcast.Query{Kind: catalogQuery, Range: overlays.Everything()}
	result := s.Tree.Ask(t, query, func(_ wire.Peer, answer []byte) {
		lines := strings.SplitN(string(answer), "\n", discovery.MaxOffers+1)
		for _, line := range lines[:len(lines)-1] {
			name, scheme, _ := strings.Cut(line, " ")
			name, err := discovery.ParseName(name)
			at, had := slices.Index(known, scheme), catalog.Schemes[name]
			switch {
			case err != nil, at < 0, slices.Contains(had, scheme):
			case had == nil && len(catalog.Schemes) == maxCatalog:
				full = true
			default:
				catalog.Schemes[strings.Clone(name)] = slices.Sorted(slices.Values(append(had, known[at])))
			}
		}
	})
	catalog.Complete = result.Complete && !full
	return catalog, nil
}

func (s *Stack) serveCatalog(*wire.Task, wire.Peer, []byte) (answer []byte, _ error) {
	for _, standing := range s.Services.Offers() {
		if standing.Healthy && standing.Range == 0 {
			answer = append(answer, standing.Service+" "+standing.Scheme+"\n"...)
		}
	}
	return answer, nil
}
