package api

import (
	"maps"
	"net/http"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/overlays"
)

func (s *server) networkRoutes() {
	s.mux.Handle("GET /v1/overlay", unary(s.overlay))
	s.mux.Handle("GET /v1/catalog", unary(s.catalog))
}

// layout is the overlay as one node knows it.
type layout struct {
	Nodes []overlayNode `json:"nodes"`
}

// overlayNode is a node's ID, and its roles in the table of the node that was asked.
type overlayNode struct {
	PeerID    string   `json:"peer_id"`
	ID        string   `json:"id"`
	Roles     []string `json:"roles"`
	RTTMillis float64  `json:"rtt_ms,omitempty"`
}

// overlay lists this node, its table and the members, in order of ID.
func (s *server) overlay(r *http.Request) (layout, error) {
	members, err := s.node.Members(r.Context())
	if err != nil {
		return layout{}, err
	}
	table, err := inspect.Table(r.Context(), s.node)
	if err != nil {
		return layout{}, err
	}
	byID := map[string]*overlayNode{}
	nodeOf := func(name string) *overlayNode {
		id, _ := peer.Decode(name) // the name comes from our own node, so it is valid
		at := overlays.PeerID(id).String()
		if byID[at] == nil {
			byID[at] = &overlayNode{PeerID: name, ID: at, Roles: []string{}}
		}
		return byID[at]
	}
	nodeOf(s.node.Status().PeerID)
	for _, member := range members {
		nodeOf(member.PeerID)
	}
	for _, link := range table {
		p := nodeOf(link.Node.Peer.String())
		if p.RTTMillis = millis(link.RTT); !slices.Contains(p.Roles, string(link.Role)) {
			p.Roles = append(p.Roles, string(link.Role))
		}
	}
	var all layout
	for _, at := range slices.Sorted(maps.Keys(byID)) {
		all.Nodes = append(all.Nodes, *byID[at])
	}
	return all, nil
}

type catalog struct {
	Services []catalogEntry `json:"services"`
	Complete bool           `json:"complete"`
}

type catalogEntry struct {
	Name    string   `json:"name"`
	Schemes []string `json:"schemes"`
}

func (s *server) catalog(r *http.Request) (catalog, error) {
	found, err := inspect.Catalog(r.Context(), s.node)
	if err != nil {
		return catalog{}, err
	}
	all := catalog{Services: []catalogEntry{}, Complete: found.Complete}
	for _, name := range slices.Sorted(maps.Keys(found.Schemes)) {
		all.Services = append(all.Services, catalogEntry{name, found.Schemes[name]})
	}
	return all, nil
}
