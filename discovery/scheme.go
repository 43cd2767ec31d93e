package discovery

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
)

// DefaultScheme serves offers and queries that name none.
const DefaultScheme = "near"

// Scheme is one way of bringing advertisements and searches together.
type Scheme interface {
	// Publish distributes one of this node's advertisements: a new one, a renewal or
	// a withdrawal. When it returns nil, searches see the change. An error that
	// matches [wire.ErrRefused] says that trying again will not help.
	Publish(t *wire.Task, ad *Ad) error
	// Find looks for providers. An empty answer with no error says that the
	// scheme knows of none; an error says that it could not tell.
	Find(t *wire.Task, q Query) (Answer, error)
}

// Ranged is a [Scheme] that honours ranges. The others are never given one.
type Ranged interface {
	Scheme
	HonoursRanges()
}

// Answer is the outcome of a search.
type Answer struct {
	Providers []Provider // nearest first
	// Messages counts the requests that the search cost on all nodes, probes included.
	Messages int
}

// Provider is an advertisement, and how far away the node that made it is.
type Provider struct {
	*Ad
	// RTT is measured if Confirmed, and otherwise estimated from coordinates. It
	// is [Unknown] if either node has none.
	RTT time.Duration
	// Confirmed says that the provider has just said that it offers the service.
	Confirmed bool
}
