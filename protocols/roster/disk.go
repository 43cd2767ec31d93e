package roster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/status"
)

// In the table store.Notes, headerKey holds a Header, and entryPrefix with a peer ID an Entry.
const (
	headerKey   = "roster"
	entryPrefix = "roster/"
	entriesEnd  = "roster0"

	// runningPeriod bounds how early a member seems to have been last heard, after a restart.
	runningPeriod = time.Minute
	// savePause spaces the commits of a large roster, for each entry that it has.
	savePause = 100 * time.Microsecond
)

// disk keeps the roster in the node's store. It writes only the entries that have changed.
type disk struct {
	*Roster
	store  store.Store // nil on a client
	header *Header
	saved  time.Time
	job    *wire.RetryingJob
}

// Damaged reports whether the roster on disk was lost or unreadable, and has yet to be learnt again.
func (r *Roster) Damaged() bool { return r.disk.header.GetDamaged() && r.count().provisional > 0 }

func (d *disk) load() {
	found, err := d.read()
	clear(d.dirty)
	if err == nil && !found && d.config.Kept {
		err = errors.New("it is not in the store")
	}
	if err != nil {
		log.Warnf("the roster is damaged, and will be learnt again from the other members: %v", err)
	}
	if err != nil || !found {
		// A new number tells the others that this store may have lost what it held.
		d.header = &Header{Store: d.env.Rand().Uint64() | 1, Damaged: err != nil}
	}
	if err != nil || !d.config.Kept {
		d.header.Informed = len(d.config.Remembered) > 0
		for _, p := range d.config.Remembered {
			if d.byPeer[p.ID] == nil {
				d.addProvisional(p)
			}
		}
	}
	d.self = d.entry(d.env.Self())
	d.edit(d.self, func() { d.self.store, d.self.since, d.self.provisional = d.header.Store, time.Time{}, false })
	d.self.site = d.config.Site
	d.changed()
}

// read takes in every entry that can be read, even if others cannot.
func (d *disk) read() (found bool, err error) {
	d.header = new(Header)
	data, err := d.store.Get(store.Notes, []byte(headerKey))
	if found = data != nil; found && (proto.Unmarshal(data, d.header) != nil || d.header.Store == 0) {
		err = errors.New("its header is unreadable")
	}
	now, running := d.env.Now(), d.timeFrom(d.header.RunningMs)
	failed := d.store.Scan(store.Notes, []byte(entryPrefix), []byte(entriesEnd), func(key, value []byte) bool {
		e, id := new(Entry), peer.ID(key[len(entryPrefix):])
		bad := proto.Unmarshal(value, e)
		p, ok := wire.PeerFrom(e.Contact)
		if bad != nil || !ok || p.ID != id {
			err = fmt.Errorf("the entry of %s is unreadable", id)
			if p, ok = wire.PeerFrom(&wire.Contact{Peer: []byte(id)}); !ok {
				return true
			}
			e = &Entry{Provisional: true}
		}
		m := d.entry(p)
		d.edit(m, func() {
			d.copyFrom(e, m)
			// A member that was alive when this node stopped is unreachable until it reports.
			if m.provisional = e.Provisional; m.since.IsZero() {
				m.since = now
				if !m.heard.IsZero() && running.After(m.heard) {
					m.heard = running
				}
			}
		})
		return true
	})
	return found, errors.Join(err, failed)
}

func (d *disk) inform() {
	if d.store != nil && !d.header.Informed {
		d.header.Informed = true
		d.job.Kick()
	}
}

// noteRunning has the header saved now and then, which stands for the last report of every
// member that is alive.
func (d *disk) noteRunning() {
	if d.Size() > 1 && d.env.Now().Sub(d.saved) > runningPeriod {
		d.saved = d.env.Now()
		d.job.Kick()
	}
}

func (d *disk) save(t *wire.Task) (err error) {
	if d.store == nil {
		return nil
	}
	ids := slices.Sorted(maps.Keys(d.dirty))
	clear(d.dirty)
	entries := make([]*Entry, len(ids)) // nil for one that has been dropped
	for i, id := range ids {
		if m := d.byPeer[id]; m != nil {
			entries[i] = d.entryOf(m)
		}
	}
	d.header = &Header{Store: d.header.Store, RunningMs: d.env.NetworkTime().UnixMilli(), Damaged: d.Damaged(), Informed: d.header.Informed}
	header := proto.CloneOf(d.header)
	t.Work(func() {
		err = d.store.Update(func(tx store.Tx) error {
			err := put(tx, headerKey, header)
			for i := 0; i < len(ids) && err == nil; i++ {
				if key := entryPrefix + string(ids[i]); entries[i] == nil {
					err = tx.Delete(store.Notes, []byte(key))
				} else {
					err = put(tx, key, entries[i])
				}
			}
			return err
		})
	})
	if err != nil {
		for _, id := range ids {
			d.dirty[id] = true
		}
	}
	t.Sleep(time.Duration(len(d.sorted)) * savePause)
	return err
}

func put(tx store.Tx, key string, m proto.Message) error {
	value, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	return tx.Put(store.Notes, []byte(key), value)
}

// entryOf returns the fields that are the same on disk and in a message.
func (r *Roster) entryOf(m *member) *Entry {
	return &Entry{
		Contact: m.peer.Contact(), Epoch: m.epoch, Number: m.number, Fate: m.fate,
		Release: m.release, Store: m.store, Offers: m.offers, HeardMs: r.millisOf(m.heard), SinceMs: r.millisOf(m.since),
		Provisional: m.provisional, Site: m.site, Level: m.level, Mirror: m.mirror,
	}
}

// copyFrom is the reverse of entryOf, but for the contact.
func (r *Roster) copyFrom(e *Entry, m *member) {
	m.version, m.release, m.store, m.offers = versionOf(e), status.CleanRelease(e.Release), e.Store, cleanOffers(e.Offers)
	m.profile = profile{status.CleanSite(e.Site), e.Level, e.Mirror}
	m.heard, m.since = r.timeFrom(e.HeardMs), r.timeFrom(e.SinceMs)
}

func versionOf(e *Entry) version { return version{e.Epoch, e.Number, e.Fate} }

func (r *Roster) millisOf(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return r.env.NetworkTime().Add(t.Sub(r.env.Now())).UnixMilli()
}

// timeFrom returns a time on this node's clock, which is never in the future.
func (r *Roster) timeFrom(millis int64) time.Time {
	if millis <= 0 {
		return time.Time{}
	}
	return r.env.Now().Add(min(time.UnixMilli(millis).Sub(r.env.NetworkTime()), 0))
}
