package wire

import (
	"strconv"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestLinksStayBoundedAndKeepTheNeededAndTheRecent(t *testing.T) {
	const all, neededEvery = 10_000, 20
	var table links
	id := func(i int) peer.ID { return peer.ID(strconv.Itoa(i)) }
	for i := range all {
		table.add(&link{peer: Peer{ID: id(i)}, used: time.Duration(i)}, func(l *link) bool { return l.used%neededEvery == 0 })
	}
	found := 0
	for i := range all {
		l := table.get(id(i))
		if l != nil {
			found++
		}
		if l == nil && (i%neededEvery == 0 || i >= all-keptLinks) || l != nil && l.peer.ID != id(i) {
			t.Fatalf("link %d is %+v", i, l)
		}
	}
	if limit := 3 * (all/neededEvery + keptLinks) / 2; found != table.count || found > limit {
		t.Errorf("found %d of %d links, and the limit is %d", found, table.count, limit)
	}
}
