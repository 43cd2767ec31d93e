package gnls

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/protocols/roster"
)

// Config holds one node's choices. Only Replicas must be the same on all nodes.
type Config struct {
	// Replicas is how many nodes hold each copy. Each one more costs its share of
	// disk and write traffic. With 1, only the copies under other keys remain.
	Replicas int
	// Publisher signs what this node writes.
	Publisher ed25519.PrivateKey
	// Trust, if not empty, names the only publishers whose records are shown.
	Trust  []string
	Search Search
	Repair Repair
	// Cache is how long a found record is shown again without asking. Answers may
	// be that much out of date. Zero turns the cache off.
	Cache time.Duration
	// Roster says who may hold what this node cannot reach. Without one, as in the
	// papers, every silence counts as a death.
	Roster *roster.Roster
	// Mirrors, if set, is told of changes, and asked for what the replicas have lost.
	Mirrors Mirrors
	// DiskFailed, if set, is called when the store has no room, or is gone. It reports
	// whether the node will step aside, so that a write that is tried again succeeds.
	DiskFailed func() bool
}

// Search is a way to find a copy kept under another key.
type Search uint8

// The searches. All but the first are the papers'.
const (
	// Auto asks growing parts of the ID space, and stops at the first hit.
	Auto Search = iota
	// Broadcast asks every node at once.
	Broadcast
	// Clockwise walks from owner to owner in rising order of IDs.
	Clockwise
	// Anticlockwise walks in falling order.
	Anticlockwise
	// BothWays walks half of the ID space in each direction at once.
	BothWays
)

// Repair is what an owner does about a range of which no node has a complete copy.
type Repair uint8

const (
	// RangeRepair asks all nodes once for everything that belongs in the range.
	RangeRepair Repair = iota
	// LazyRepair restores a key only when somebody looks it up, as in the papers.
	// Every miss in the range costs a search, for good.
	LazyRepair
)

// ParseSearch reads the name of a search. The empty name is the default.
func ParseSearch(name string) (Search, error) {
	return parse[Search]("search", name, "auto", "broadcast", "cw", "ccw", "both")
}

// ParseRepair reads the name of a kind of repair. The empty name is the default.
func ParseRepair(name string) (Repair, error) {
	return parse[Repair]("kind of repair", name, "range", "lazy")
}

func parse[T ~uint8](what, name string, names ...string) (T, error) {
	i := slices.Index(names, name)
	if i < 0 && name != "" {
		return 0, fmt.Errorf("%q is not a %s: use %s", name, what, strings.Join(names, ", "))
	}
	return T(max(i, 0)), nil
}
