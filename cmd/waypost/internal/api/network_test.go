package api

import (
	"fmt"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
)

func TestTheCatalogHasWhatEveryNodeOffersAndNothingThatIsHidden(t *testing.T) {
	network := gatewaytest.Start(t, 3, waypost.Config{})
	closed := httptest.NewServer(nil)
	closed.Close()
	for i, service := range []waypost.Service{
		{Name: "web", Addr: "192.0.2.1:80"}, {Name: "web", Addr: "192.0.2.2:80", Scheme: "cpass"}, {Name: "web", Addr: "192.0.2.3:80"},
		{Name: "print", Addr: "192.0.2.4:631"}, {Name: "sick", Addr: closed.URL, Check: "tcp"},
	} {
		if _, err := network[i%len(network)].Advertise(t.Context(), service); err != nil {
			t.Fatal(err)
		}
	}
	all, err := (&server{node: network[2]}).catalog(httptest.NewRequestWithContext(t.Context(), "GET", "/", nil))
	if got, want := fmt.Sprint(all), "{[{print [near]} {web [cpass near]}] true}"; err != nil || got != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func TestTheOverlayNamesThisNodesNeighboursOnTheRing(t *testing.T) {
	network := gatewaytest.Start(t, 3, waypost.Config{Overlay: "chord"})
	last := network[2]
	ring, err := (&server{node: last}).overlay(httptest.NewRequestWithContext(t.Context(), "GET", "/", nil))
	if err != nil || len(ring.Nodes) != 3 {
		t.Fatalf("got %+v: %v", ring, err)
	}
	at := slices.IndexFunc(ring.Nodes, func(p overlayNode) bool { return p.PeerID == last.Status().PeerID })
	if !slices.Contains(ring.Nodes[(at+1)%3].Roles, "successor") || !slices.Contains(ring.Nodes[(at+2)%3].Roles, "predecessor") {
		t.Errorf("node %d of %+v", at, ring.Nodes)
	}
}
