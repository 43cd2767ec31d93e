package gnls_test

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

// mirrorTime is how long after the network has settled every mirror must equal it.
const mirrorTime = 30 * time.Second

// placeAtRandom makes one large site and two small ones, and leaves a few nodes without.
func (f *faultRun) placeAtRandom(n *node) {
	if n.site = []string{"a", "a", "a", "a", "a", "b", "b", "c", ""}[f.Rand().IntN(9)]; f.Rand().IntN(3) == 0 || n.Index == 1 {
		n.mirror = store.NewMemory()
	}
	f.logf("node %d is at site %q, with a mirror: %v", n.Index, n.site, n.mirror != nil)
}

// nodesAt returns a bit for each node of a site.
func (f *faultRun) nodesAt(site string) (bits uint32) {
	for _, n := range f.nodes {
		if n.site == site {
			bits |= 1 << n.Index
		}
	}
	return bits
}

// eventually fails with a check's last complaint, if it still has one after a time.
func (f *faultRun) eventually(within time.Duration, check func() error) {
	err := check()
	for end := f.Elapsed() + within; err != nil && f.Elapsed() < end; err = check() {
		f.RunFor(time.Second)
	}
	f.check(err)
}

// checkMirrors checks that every mirror has under every key exactly what the owners show, and knows it.
func (f *faultRun) checkMirrors() {
	f.eventually(mirrorTime, func() (err error) {
		for _, n := range f.live() {
			if state, kept := n.Mirror.State(); kept && state.Behind > 0 {
				return fmt.Errorf("the mirror of node %d is %s behind", n.Index, state.Behind)
			} else if kept && err == nil {
				err = f.try(n, func(t *wire.Task) (err error) {
					t.All(len(f.keys), func(t *wire.Task, i int) {
						if failed := f.compareMirror(t, n, f.keys[i]); failed != nil {
							err = failed
						}
					})
					return err
				})
			}
		}
		return err
	})
}

func (f *faultRun) compareMirror(t *wire.Task, n *node, k records.Key) error {
	truth, err := n.Records.Get(t, "", k)
	if err != nil {
		return err
	}
	history, err := n.Mirror.History(t, "", k, time.Time{})
	want, got := versions{}, versions{}
	for _, r := range truth.Records {
		want[r.ID] = r.Version
	}
	for _, p := range slices.DeleteFunc(history.Periods, func(p mirror.Period) bool { return !p.Until.IsZero() }) {
		got[p.Record.ID] = p.Record.Version
	}
	// Beyond the replica count, a write that was never acknowledged may be left only as the tombstone of
	// a key that it dropped. The home and the mirrors then have the version before it, and that key does not.
	on := survivorsOn(disksOf(f.live()))
	maps.DeleteFunc(got, func(id string, version uint64) bool {
		return want[id] == 0 && on.full[id] == version && on.tombstones[id] > version
	})
	if err == nil && !maps.Equal(got, want) {
		err = fmt.Errorf("the mirror of node %d has %v under %s, and the owner %v", n.Index, got, k, want)
	}
	return err
}

// checkSites checks that no owner with a site has all of a key's copies there, while another site is up.
func (f *faultRun) checkSites() {
	f.eventually(mirrorTime, func() error {
		for _, owner := range f.live() {
			elsewhere := slices.DeleteFunc(f.live(), func(n *node) bool { return n.site == "" || n.site == owner.site })
			if owner.site == "" || len(elsewhere) == 0 || f.params.Replicas == 1 {
				continue
			}
			for row, s := range owner.store.(*disk).copies {
				has := func(d *disk) bool { return d.copies[row].Head.GetVersion() >= s.Head.Version }
				if owner.owned().Contains(s.Place) && !slices.ContainsFunc(disksOf(elsewhere), has) {
					return fmt.Errorf("only site %s has version %d of %s at %s", owner.site, s.Head.Version, s.Head.Id, f.nameOf(s.Place))
				}
			}
		}
		return nil
	})
}
