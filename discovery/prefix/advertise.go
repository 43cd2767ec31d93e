package prefix

import (
	"errors"
	"slices"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Publish implements [discovery.Scheme].
func (p *scheme) Publish(t *wire.Task, ad *discovery.Ad) error {
	v := variants[ad.Scheme]
	advert := &Advert{Listing: ad.Listing(p.env.Now()), Level: uint32(v.first())}
	_, _, err := overlays.Call(t, p.overlay.Router(), advertise, p.target(ad.Service, v), advert)
	if err == nil && p.config.Resort != nil {
		err = p.config.Resort.Deposit(t, ad)
	}
	return err
}

func (p *scheme) open(t *wire.Task, listing *discovery.Listing) (*discovery.Ad, variant, error) {
	ad, err := discovery.Open(t, p.env, listing)
	if err != nil {
		return nil, variant{}, err
	}
	v, known := variants[ad.Scheme]
	if !known {
		return nil, v, wire.Refuse("the advertisement is for another scheme")
	}
	return ad, v, nil
}

// hold makes this node a directory node. A list that is full serves askers as it is.
func (p *scheme) hold(ad *discovery.Ad) error {
	if p.slots == nil && !p.config.NoRepair {
		p.slots = map[slot]wire.Peer{}
		p.watchSlots()
	}
	if err := p.directory.Put(ad); !errors.Is(err, discovery.ErrListFull) {
		return err
	}
	return nil
}

func (p *scheme) passAdvert(key overlays.ID, req wire.Request[*Advert, *wire.Empty], onward func(*Advert)) {
	p.env.Go(func(t *wire.Task) {
		ad, v, err := p.open(t, req.Body.Listing)
		if err != nil {
			req.Fail(err)
			return
		}
		level := int(min(req.Body.Level, MaxDigits+1))
		for ; level <= p.reach(key, v); level++ {
			if err := p.hold(ad); err != nil {
				req.Fail(err)
				return
			}
			one := &discovery.Listings{Listings: []*discovery.Listing{req.Body.Listing}}
			discovery.AskAll(t, p.env, keep, p.row(key, v, level), one, rowTimeout)
		}
		if level > v.m {
			req.Reply(&wire.Empty{})
			return
		}
		onward(&Advert{Listing: req.Body.Listing, Level: uint32(level)})
	})
}

func (p *scheme) serveKeep(req wire.Request[*discovery.Listings, *wire.Empty]) {
	p.env.Go(func(t *wire.Task) {
		var err error
		for _, ad := range discovery.OpenAll(t, p.env, req.Body.Listings) {
			if _, known := variants[ad.Scheme]; known {
				err = errors.Join(err, p.hold(ad))
			}
		}
		req.Finish(&wire.Empty{}, err)
	})
}

// slot is a position in a routing table.
type slot struct{ row, column int }

// watchSlots looks for table entries that have replaced dead ones.
func (p *scheme) watchSlots() {
	for _, l := range discovery.RoutingTable(p.overlay) {
		at := slot{l.Row, l.Column}
		if old, known := p.slots[at]; known && old.ID != l.Node.Peer.ID && p.env.Down(old) {
			p.env.Go(func(t *wire.Task) { p.handOver(t, l.Node) })
		}
		p.slots[at] = l.Node.Peer
	}
}

// handOver gives a replacement the lists of the services whose first m digits
// it shares, as in section 6.2 of the thesis.
func (p *scheme) handOver(t *wire.Task, to overlays.Node) {
	var ads []*discovery.Ad
	for _, topic := range p.directory.Topics() {
		if v, known := variants[topic.Scheme]; known && p.digits(to.ID, discovery.Key(topic.Service)) >= v.m {
			ads = append(ads, p.directory.All(topic)...)
		}
	}
	for page := range slices.Chunk(ads, discovery.MaxLimit) {
		if _, err := keep.Call(t, p.env, to.Peer, &discovery.Listings{Listings: discovery.List(page, p.env.Now())}); err != nil {
			return // renewals fill its lists in time
		}
	}
}
