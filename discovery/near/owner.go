package near

import (
	"maps"
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// heirCount nodes hold a list beside its owner. With a tenth of the nodes dead
	// at once, three copies lose one list in 1,000, and four one in 10,000.
	heirCount = 3
	// heirPatience bounds how long a dead heir holds a request up.
	heirPatience = time.Second
	repairWidth  = 16
)

// heirs returns the nodes next in line for a service, if this node owns it.
func (n *Near) heirs(service string) (heirs []wire.Peer, owner bool) {
	key := discovery.Key(service)
	for _, shard := range n.overlay.Shards(heirCount) {
		if shard.Range.Contains(key) {
			for _, heir := range shard.Heirs {
				heirs = append(heirs, heir.Peer)
			}
			return heirs, true
		}
	}
	return nil, false
}

func (n *Near) list(service string) []*discovery.Ad {
	return n.directory.All(discovery.Topic{Scheme: Name, Service: service})
}

// inherit adds the heirs' copies to a list that is new to this node as its
// owner, since it may have just joined or restarted. It returns the requests sent.
func (n *Near) inherit(t *wire.Task, service string) (messages int) {
	if _, held := n.owned[service]; held || n.config.NoRepair {
		return 0
	}
	heirs, _ := n.heirs(service)
	for skip, more := 0, true; more && skip < discovery.MaxProviders; skip += discovery.MaxLimit {
		more, messages = false, messages+len(heirs)
		for _, page := range discovery.AskAll(t, n.env, fetch, heirs, &Fetch{Service: service, Skip: uint32(skip)}, heirPatience) {
			more = more || len(page.Listings) >= discovery.MaxLimit
			n.hold(t, page, func(ad *discovery.Ad) bool { return ad.Service == service })
		}
	}
	if _, held := n.owned[service]; !held && len(n.list(service)) > 0 {
		n.owned[service] = nil
	}
	return messages
}

// hold keeps the good advertisements of a page that are wanted, and returns them.
func (n *Near) hold(t *wire.Task, page *discovery.Listings, wanted func(*discovery.Ad) bool) []*discovery.Ad {
	return slices.DeleteFunc(discovery.OpenAll(t, n.env, page.Listings), func(ad *discovery.Ad) bool {
		return ad.Scheme != Name || !wanted(ad) || n.directory.Put(ad) != nil
	})
}

// tend gives new heirs a service's whole list, and the others what is fresh.
func (n *Near) tend(t *wire.Task, service string, fresh ...*discovery.Ad) {
	n.inherit(t, service)
	heirs, owner := n.heirs(service)
	if !owner {
		return
	}
	known := n.owned[service]
	current := make([]bool, len(heirs))
	t.All(len(heirs), func(t *wire.Task, i int) {
		ads := fresh
		if !slices.ContainsFunc(known, func(p wire.Peer) bool { return p.ID == heirs[i].ID && !heirs[i].Newer(p) }) {
			ads = n.list(service)
		}
		for page := range slices.Chunk(ads, discovery.MaxLimit) {
			listings := &discovery.Listings{Listings: discovery.List(page, n.env.Now())}
			if len(discovery.AskAll(t, n.env, keep, heirs[i:i+1], listings, heirPatience)) == 0 {
				return
			}
		}
		current[i] = true
	})
	known = nil
	for i, heir := range heirs {
		if current[i] {
			known = append(known, heir)
		}
	}
	n.owned[service] = known
}

// repair follows keys that changed hands: it copies this node's lists to new
// heirs, and hands those that it no longer owns to their owners.
func (n *Near) repair(t *wire.Task) {
	services := slices.Collect(maps.Keys(n.owned))
	for _, topic := range n.directory.Topics() {
		if topic.Scheme == Name {
			services = append(services, topic.Service)
		}
	}
	slices.Sort(services)
	services = slices.Compact(services)
	t.Each(len(services), repairWidth, func(t *wire.Task, i int) {
		service := services[i]
		_, held := n.owned[service]
		_, owner := n.heirs(service)
		switch {
		case len(n.list(service)) == 0:
			delete(n.owned, service)
		case owner:
			n.tend(t, service)
		case held:
			n.cede(t, service)
		}
	})
}

func (n *Near) cede(t *wire.Task, service string) {
	for page := range slices.Chunk(n.list(service), discovery.MaxLimit) {
		listings := &discovery.Listings{Listings: discovery.List(page, n.env.Now())}
		if _, _, err := overlays.Call(t, n.overlay.Router(), hand, discovery.Key(service), listings); err != nil {
			return // the next repair tries again
		}
	}
	delete(n.owned, service)
}

func (n *Near) serveHand(key overlays.ID, req wire.Request[*discovery.Listings, *wire.Empty]) {
	n.env.Go(func(t *wire.Task) {
		if ads := n.hold(t, req.Body, func(ad *discovery.Ad) bool { return discovery.Key(ad.Service) == key }); len(ads) > 0 {
			n.tend(t, ads[0].Service, ads...)
		}
		req.Reply(&wire.Empty{})
	})
}

func (n *Near) serveKeep(req wire.Request[*discovery.Listings, *wire.Empty]) {
	n.env.Go(func(t *wire.Task) {
		n.hold(t, req.Body, func(*discovery.Ad) bool { return true })
		req.Reply(&wire.Empty{})
	})
}

func (n *Near) serveFetch(req wire.Request[*Fetch, *discovery.Listings]) {
	ads := n.list(req.Body.Service)
	ads = ads[min(uint32(len(ads)), req.Body.Skip):]
	req.Reply(&discovery.Listings{Listings: discovery.List(ads[:min(len(ads), discovery.MaxLimit)], n.env.Now())})
}
