package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxProviders bounds what a directory holds for one service. Raising it makes
	// every search for a service that everyone offers sort a longer list.
	maxProviders = 1024
	// maxReturned is how many providers a directory names, unless asked for more.
	maxReturned = 32
	// maxHeld bounds one provider's entries. It is above the quota, because
	// withdrawals are held too.
	maxHeld = 4 * MaxOffers
	// maxBytes bounds a directory's memory, at entryBytes on top of each claim.
	maxBytes    = 64 << 20
	entryBytes  = 512
	sweepPeriod = time.Minute
)

// ErrListFull says that a directory has enough providers of a service already.
var ErrListFull = errors.New("the directory holds its limit of providers of the service")

// ErrCrowded is the former name of [ErrListFull].
//
// Deprecated: Use [ErrListFull].
var ErrCrowded = ErrListFull

// Topic names a list of providers. Schemes do not see each other's.
type Topic struct{ Scheme, Service string }

func (t Topic) compare(other Topic) int {
	return cmp.Or(cmp.Compare(t.Scheme, other.Scheme), cmp.Compare(t.Service, other.Service))
}

// Topic returns the list that the advertisement belongs to.
func (a *Ad) Topic() Topic { return Topic{a.Scheme, a.Service} }

// Directory holds advertisements until their leases end.
type Directory struct {
	env      *wire.Env
	lists    map[Topic][]entry
	held     map[peer.ID]int
	bytes    int
	sweeping bool
}

type entry struct {
	ad *Ad
	// forget is when the last lease that this entry replaced ends. Until then an older
	// version may still arrive, so the entry is kept to refuse it.
	forget time.Time
}

// NewDirectory returns an empty directory.
func NewDirectory(env *wire.Env) *Directory {
	return &Directory{env: env, lists: map[Topic][]entry{}, held: map[peer.ID]int{}}
}

func (a *Ad) size() int { return 2*len(a.encoded) + len(a.signature) + entryBytes }

// Put holds an advertisement, unless a version as new is held already. Past a
// limit it returns [ErrListFull], or an error that matches [wire.ErrRefused] or
// [wire.ErrBusy].
func (d *Directory) Put(ad *Ad) error {
	topic := ad.Topic()
	list := d.lists[topic]
	if i := slices.IndexFunc(list, func(e entry) bool { return e.ad.Peer.ID == ad.Peer.ID }); i >= 0 {
		return d.replace(&list[i], ad)
	}
	displaced := -1
	if len(list) >= maxProviders {
		if displaced = evictable(list, ad, d.env.Now()); displaced < 0 {
			return ErrListFull
		}
	}
	if d.held[ad.Peer.ID] >= maxHeld {
		return wire.Refuse(fmt.Sprintf("the provider is past its quota: node %s holds %d of its advertisements and withdrawals", d.env.Self(), maxHeld))
	}
	if err := d.reserve(ad.size()); err != nil {
		return err
	}
	if displaced >= 0 {
		d.release(list[displaced].ad)
		list = slices.Delete(list, displaced, displaced+1)
	}
	d.held[ad.Peer.ID]++
	d.lists[topic] = append(list, entry{ad, ad.Expires})
	d.sweepLater()
	return nil
}

// evictable returns the entry of a full list that ad may replace, or -1. A withdrawn
// or expired entry always may be. Many similar providers could fill the list and hide
// one that differs, so a live entry may be too: if ad has an attribute value that
// the list lacks, and the entry has none that only it holds.
func evictable(list []entry, ad *Ad, now time.Time) int {
	if i := slices.IndexFunc(list, func(e entry) bool { return e.ad.Withdrawn || !e.ad.Expires.After(now) }); i >= 0 || ad.Withdrawn || len(ad.Attrs) == 0 {
		return i
	}
	holders := map[[2]string]int{}
	for _, e := range list {
		for name, value := range e.ad.Attrs {
			holders[[2]string{name, value}]++
		}
	}
	hasOneHeldBy := func(a *Ad, count int) bool {
		for name, value := range a.Attrs {
			if holders[[2]string{name, value}] == count {
				return true
			}
		}
		return false
	}
	if !hasOneHeldBy(ad, 0) {
		return -1
	}
	return slices.IndexFunc(list, func(e entry) bool { return !hasOneHeldBy(e.ad, 1) })
}

func (d *Directory) replace(e *entry, ad *Ad) error {
	if !ad.Newer(e.ad) {
		return nil
	}
	if err := d.reserve(ad.size() - e.ad.size()); err != nil {
		return err
	}
	e.ad = ad
	if ad.Expires.After(e.forget) {
		e.forget = ad.Expires
	}
	return nil
}

func (d *Directory) reserve(bytes int) error {
	if d.bytes+bytes > maxBytes {
		return fmt.Errorf("node %s is %w: it holds its limit of %d MiB of advertisements", d.env.Self(), wire.ErrBusy, maxBytes>>20)
	}
	d.bytes += bytes
	return nil
}

func (d *Directory) release(ad *Ad) {
	d.bytes -= ad.size()
	if d.held[ad.Peer.ID]--; d.held[ad.Peer.ID] == 0 {
		delete(d.held, ad.Peer.ID)
	}
}

// Select returns the providers that match a query, nearest to its origin first.
func (d *Directory) Select(q Query) []*Ad {
	ads := slices.DeleteFunc(d.All(Topic{q.Scheme, q.Service}), func(ad *Ad) bool { return !q.Matches(ad) })
	nearest := ranked(q.Origin, ads)
	ads = ads[:min(len(ads), max(q.Limit, maxReturned))]
	for i := range ads {
		ads[i] = nearest[i].Ad
	}
	return ads
}

// All returns a list's advertisements and withdrawals whose leases have not ended.
func (d *Directory) All(topic Topic) []*Ad {
	var ads []*Ad
	now := d.env.Now()
	for _, e := range d.lists[topic] {
		if e.ad.Expires.After(now) {
			ads = append(ads, e.ad)
		}
	}
	return ads
}

// Topics returns the names of the lists, in order.
func (d *Directory) Topics() []Topic {
	return slices.SortedFunc(maps.Keys(d.lists), Topic.compare)
}

// Len returns how many entries the directory holds.
func (d *Directory) Len() int {
	count := 0
	for _, list := range d.lists {
		count += len(list)
	}
	return count
}

// Clear forgets everything, as a restart would.
func (d *Directory) Clear() {
	clear(d.lists)
	clear(d.held)
	d.bytes = 0
}

func (d *Directory) sweepLater() {
	if !d.sweeping && len(d.lists) > 0 {
		d.sweeping = true
		d.env.After(sweepPeriod, d.sweep)
	}
}

func (d *Directory) sweep() {
	now := d.env.Now()
	for topic, list := range d.lists {
		d.lists[topic] = slices.DeleteFunc(list, func(e entry) bool {
			if e.forget.After(now) {
				return false
			}
			d.release(e.ad)
			return true
		})
		if len(d.lists[topic]) == 0 {
			delete(d.lists, topic)
		}
	}
	d.sweeping = false
	d.sweepLater()
}
