package discovery

import (
	"maps"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// heirCount nodes hold a list beside its owner. With a tenth of the nodes dead
	// at once, three copies lose one list in 1,000, and four one in 10,000.
	heirCount = 3
	// heirTimeout bounds how long a dead heir holds a request up.
	heirTimeout = time.Second
	// lastHeirTimeout is for when no heir has answered. It outlasts the time that it
	// takes to declare a peer down.
	lastHeirTimeout = 10 * time.Second
	repairWidth     = 16
)

// heirs returns the nodes next in line for a list, if this node owns it.
func (o *OwnerDirectory) heirs(topic Topic) (heirs []wire.Peer, owns bool) {
	key := Key(topic.Service)
	for _, shard := range o.overlay.Shards(heirCount) {
		if shard.Range.Contains(key) {
			for _, heir := range shard.Heirs {
				heirs = append(heirs, heir.Peer)
			}
			return heirs, true
		}
	}
	return nil, false
}

// fetchFromHeirs adds the heirs' copies to a list that is new to this node as its
// owner, since it may have just joined or restarted. It returns the requests sent.
func (o *OwnerDirectory) fetchFromHeirs(t *wire.Task, topic Topic) (messages int) {
	if _, held := o.owned[topic]; held || o.repairer == nil {
		return 0
	}
	heirs, _ := o.heirs(topic)
	for skip, more := 0, len(heirs) > 0; more && skip < maxProviders; skip += MaxLimit {
		request := &Fetch{Scheme: topic.Scheme, Service: topic.Service, Skip: uint32(skip)}
		pages := AskAll(t, o.env, fetch, heirs, request, heirTimeout)
		more, messages = false, messages+len(heirs)
		if len(pages) == 0 {
			// With no answer the list would look empty, and searches would report that nobody
			// offers the service. The heirs may only be slow, so wait longer.
			pages, messages = AskAll(t, o.env, fetch, heirs, request, lastHeirTimeout), messages+len(heirs)
		}
		for _, page := range pages {
			more = more || len(page.Listings) >= MaxLimit
			o.hold(t, page, func(ad *Ad) bool { return ad.Topic() == topic })
		}
	}
	if _, held := o.owned[topic]; !held && len(o.directory.All(topic)) > 0 {
		o.owned[topic] = nil
	}
	return messages
}

// hold keeps the good advertisements of a page that are wanted, and returns them.
func (o *OwnerDirectory) hold(t *wire.Task, page *Listings, wanted func(*Ad) bool) []*Ad {
	return slices.DeleteFunc(OpenAll(t, o.env, page.Listings), func(ad *Ad) bool {
		return !o.covers(ad.Scheme) || !wanted(ad) || o.directory.Put(ad) != nil
	})
}

// replicate copies a list to its heirs: all of it to those that are new, and only
// the fresh advertisements to the others.
func (o *OwnerDirectory) replicate(t *wire.Task, topic Topic, fresh ...*Ad) {
	o.fetchFromHeirs(t, topic)
	heirs, owns := o.heirs(topic)
	if !owns {
		if o.repairer != nil { // the key has just moved on, and the list must follow
			o.owned[topic] = nil
			o.repairer.Kick()
		}
		return
	}
	known := o.owned[topic]
	current := make([]bool, len(heirs))
	t.All(len(heirs), func(t *wire.Task, i int) {
		ads := fresh
		if !slices.ContainsFunc(known, func(p wire.Peer) bool { return p.ID == heirs[i].ID && !heirs[i].Newer(p) }) {
			ads = o.directory.All(topic)
		}
		for page := range slices.Chunk(ads, MaxLimit) {
			if len(AskAll(t, o.env, keep, heirs[i:i+1], &Listings{Listings: List(page, o.env.Now())}, heirTimeout)) == 0 {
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
	o.owned[topic] = known
}

// repair follows keys that changed hands: it copies this node's lists to new
// heirs, and hands those that it no longer owns to their owners.
func (o *OwnerDirectory) repair(t *wire.Task) {
	topics := slices.DeleteFunc(o.directory.Topics(), func(topic Topic) bool { return !o.covers(topic.Scheme) })
	topics = slices.AppendSeq(topics, maps.Keys(o.owned))
	slices.SortFunc(topics, Topic.compare)
	topics = slices.Compact(topics)
	t.Each(len(topics), repairWidth, func(t *wire.Task, i int) {
		topic := topics[i]
		_, held := o.owned[topic]
		_, owns := o.heirs(topic)
		switch {
		case len(o.directory.All(topic)) == 0:
			delete(o.owned, topic)
		case owns:
			o.replicate(t, topic)
		case held:
			o.handOver(t, topic)
		}
	})
}

func (o *OwnerDirectory) handOver(t *wire.Task, topic Topic) {
	for page := range slices.Chunk(o.directory.All(topic), MaxLimit) {
		if _, _, err := overlays.Call(t, o.overlay.Router(), hand, Key(topic.Service), &Listings{Listings: List(page, o.env.Now())}); err != nil {
			return // the next repair tries again
		}
	}
	delete(o.owned, topic)
}

func (o *OwnerDirectory) serveHand(key overlays.ID, req wire.Request[*Listings, *wire.Empty]) {
	o.env.Go(func(t *wire.Task) {
		if ads := o.hold(t, req.Body, func(ad *Ad) bool { return Key(ad.Service) == key }); len(ads) > 0 {
			o.replicate(t, ads[0].Topic(), ads...)
		}
		req.Reply(&wire.Empty{})
	})
}

func (o *OwnerDirectory) serveKeep(req wire.Request[*Listings, *wire.Empty]) {
	o.env.Go(func(t *wire.Task) {
		o.hold(t, req.Body, func(*Ad) bool { return true })
		req.Reply(&wire.Empty{})
	})
}

func (o *OwnerDirectory) serveFetch(req wire.Request[*Fetch, *Listings]) {
	ads := o.directory.All(Topic{req.Body.Scheme, req.Body.Service})
	ads = ads[min(uint32(len(ads)), req.Body.Skip):]
	req.Reply(&Listings{Listings: List(ads[:min(len(ads), MaxLimit)], o.env.Now())})
}
