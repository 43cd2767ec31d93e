package prefix_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

// published runs a test on the schemes as the thesis has them, on both overlays.
func published(t *testing.T, noRepair bool, test func(*testing.T, *servicetest.World)) {
	for _, overlay := range []string{"pastry", "chord"} {
		t.Run(overlay, func(t *testing.T) {
			overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
				w := servicetest.New(t, servicetest.Config{
					Config: sim.Config{Seed: seed}, Overlay: overlay, Size: 80, Services: stack.ServicesConfig{Published: true, NoRepair: noRepair},
				})
				w.RunFor(30 * time.Second)
				test(t, w)
			})
		})
	}
}

func digits(id overlays.ID, service string) int { return id.SharedBits(discovery.Key(service)) / 4 }

// nameNear returns a service whose key shares exactly so many digits with an ID.
func nameNear(id overlays.ID, count int) string {
	for i := 0; ; i++ {
		if name := fmt.Sprint("s", i); digits(id, name) == count {
			return name
		}
	}
}

func TestPASSUsesOnlyDirectoriesWithThePrefixAndFailsWhereThereIsNone(t *testing.T) {
	published(t, true, func(t *testing.T, w *servicetest.World) {
		provider, service := w.Any(), nameNear(w.Any().Overlay.Self().ID, 1)
		w.Must(w.Offer(provider, discovery.Offer{Service: service, Scheme: "pass:1"}))
		for _, n := range w.Live() {
			if n.Holds("pass:1", service) && digits(n.Overlay.Self().ID, service) < 1 {
				t.Errorf("node %s is a directory of %s", n.Overlay.Self().ID, discovery.Key(service))
			}
		}
		if !slices.ContainsFunc(w.Live(), func(n *servicetest.Node) bool { return n.Holds("pass:1", service) }) {
			t.Error("there is no directory node")
		}
		w.Must(w.Offer(provider, discovery.Offer{Service: service, Scheme: "pass:8"}))
		w.Expect(discovery.Query{Service: service, Scheme: "pass:8"})
	})
}

func TestCPASSBeginsWithTheProvidersRowAndFindsMoreWithEachLevel(t *testing.T) {
	published(t, true, func(t *testing.T, w *servicetest.World) {
		provider := w.Any()
		service := nameNear(w.Any(provider).Overlay.Self().ID, 2)
		w.Must(w.Offer(provider, discovery.Offer{Service: service, Scheme: "cpass:0"}))
		row := slices.DeleteFunc(discovery.RoutingTable(provider.Overlay), func(l overlays.Link) bool { return l.Role == overlays.Prefix && l.Row > 0 })
		for _, n := range w.Live() {
			want := n == provider || slices.ContainsFunc(row, func(l overlays.Link) bool { return l.Node.Peer.ID == n.ID })
			if n.Holds("cpass:0", service) != want {
				t.Errorf("with m = 0, node %d being a directory is not %t", n.Index, want)
			}
		}
		w.Must(w.Offer(provider, discovery.Offer{Service: service, Scheme: "cpass:2"}))
		w.Expect(discovery.Query{Service: service, Scheme: "cpass:2"}, provider)
	})
}

func TestReplacementOfADeadTableEntryIsHandedTheLists(t *testing.T) {
	for _, repair := range []bool{true, false} {
		t.Run(fmt.Sprint("repair=", repair), func(t *testing.T) {
			published(t, !repair, func(t *testing.T, w *servicetest.World) {
				provider := w.Any()
				w.Must(w.Offer(provider, discovery.Offer{Service: "print", Scheme: "cpass:0", TTL: time.Hour}))
				holders := slices.DeleteFunc(w.Live(), func(n *servicetest.Node) bool { return n == provider || !n.Holds("cpass:0", "print") })
				for _, n := range holders {
					n.Crash()
				}
				w.RunFor(3 * time.Minute) // before the first renewal
				handed := 0
				for _, l := range discovery.RoutingTable(provider.Overlay) {
					if slices.ContainsFunc(w.Live(), func(n *servicetest.Node) bool { return n.ID == l.Node.Peer.ID && n.Holds("cpass:0", "print") }) {
						handed++
					}
				}
				if repair && handed < len(holders)/2 || !repair && handed > 0 {
					t.Errorf("%d directory nodes died, and %d entries now hold the list", len(holders), handed)
				}
			})
		})
	}
}
