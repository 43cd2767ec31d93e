// Package overlaytest is the one suite that every overlay passes, and the way in
// which other tests form an overlay in the simulator.
//
// A failure names its seed. WAYPOST_SEED=7 runs that seed alone, and
// WAYPOST_SEED=1-200 runs many.
package overlaytest

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// Subject is an overlay under test.
type Subject struct {
	// New returns a node that has not joined. The suite calls [overlays.Maintain].
	New func(env *wire.Env) overlays.Overlay
	// Owner is the overlay's rule, which gives the heirs too.
	Owner truth.Rule
}

// Simulate runs every scenario in the simulator, on several seeds.
func Simulate(t *testing.T, subject Subject) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			Seeds(t, 4, func(t *testing.T, seed uint64) { s.play(newCluster(t, subject, newSimulated(t, seed), seed)) })
		})
	}
	for _, s := range faults {
		t.Run(s.name, func(t *testing.T) {
			Seeds(t, 4, func(t *testing.T, seed uint64) {
				w := newSimulated(t, seed)
				s.play(newCluster(t, subject, w, seed), w.Network)
			})
		})
	}
}

// Seeds runs a subtest for each seed from 1 to count, or for the first alone
// under -short, or for those in WAYPOST_SEED. A failure says how to replay it.
func Seeds(t *testing.T, count uint64, test func(t *testing.T, seed uint64)) {
	t.Helper()
	first, last := uint64(1), count
	if testing.Short() {
		last = 1
	}
	if text := os.Getenv("WAYPOST_SEED"); text != "" {
		from, to, isRange := strings.Cut(text, "-")
		if !isRange {
			to = from
		}
		var errFirst, errLast error
		first, errFirst = strconv.ParseUint(from, 10, 63)
		last, errLast = strconv.ParseUint(to, 10, 63)
		if errFirst != nil || errLast != nil || first > last {
			t.Fatalf("WAYPOST_SEED is %q, but must be a seed such as 7 or a range such as 1-200", text)
		}
	}
	name := t.Name()
	for seed := first; seed <= last; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("replay in this package with: WAYPOST_SEED=%d go test -run '^%s$'", seed, name)
				}
			})
			test(t, seed)
		})
	}
}
