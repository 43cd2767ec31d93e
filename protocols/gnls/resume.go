package gnls

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
)

// noteKey holds a CompleteNote in the table store.Notes.
const noteKey = "gnls/complete"

// resumer spares a range its rebuild when its holders have only restarted or stalled.
//
// After a power cut no node knows that it has every write, since another may have gone on
// for longer. But a row leaves a disk only once other disks have it. So if a range was complete
// once, and no store has been lost since, then the members' rows at its places add up to a complete
// copy. Comparing those by digest takes seconds where a rebuild takes minutes.
//
// Each node therefore notes on its disk where it has been complete, and the roster's
// fingerprint at the time, which changes when a store is lost.
type resumer struct {
	*node
	tables      store.Store
	job         *wire.RetryingJob
	fingerprint uint64
	complete    overlays.Set
}

// load takes a note that cannot be read for none, which costs only a rebuild.
func (r *resumer) load() {
	note := new(CompleteNote)
	if data, err := r.tables.Get(store.Notes, []byte(noteKey)); err == nil && proto.Unmarshal(data, note) == nil {
		r.fingerprint, r.complete = note.Fingerprint, placesIn(note, note.Fingerprint)
	}
}

// placesIn returns the places of a note, if it was made under a fingerprint.
func placesIn(note *CompleteNote, fingerprint uint64) (places overlays.Set) {
	if note.GetFingerprint() == fingerprint {
		places, _ = overlays.SetFrom(note.GetSpans())
	}
	return places
}

// valid returns where this node has been complete since a store was last lost.
func (r *resumer) valid() overlays.Set {
	if r.config.Roster == nil || r.fingerprint != r.config.Roster.Fingerprint() {
		return nil
	}
	return r.complete
}

// note brings the note up to date, after a range has moved or the roster has changed.
func (r *resumer) note() {
	if r.config.Roster == nil {
		return
	}
	if now := r.ranges.In(ranges.Complete...); !r.valid().Covers(now) {
		r.fingerprint, r.complete = r.config.Roster.Fingerprint(), r.valid().Union(now)
		r.job.Kick()
	}
}

func (r *resumer) message() *CompleteNote {
	return &CompleteNote{Fingerprint: r.fingerprint, Spans: r.complete.Spans()}
}

func (r *resumer) save(t *wire.Task) error {
	data, err := proto.Marshal(r.message())
	if err == nil {
		t.Work(func() {
			err = r.tables.Update(func(tx store.Tx) error { return tx.Put(store.Notes, []byte(noteKey), data) })
		})
	}
	return err
}

// resume finishes those of the takeover's ranges that need no rebuild. While fewer members
// are missing than there are replicas, a rebuild would find no more, and they end as Partial.
func (r *resumer) resume(t *wire.Task) error {
	places := r.ranges.Unmoved()
	if r.config.Roster == nil || len(places) == 0 {
		return nil
	}
	near, err := r.rollCall(t, places)
	if err != nil || !near.Agreed || len(near.Missing) >= r.config.Replicas {
		return err
	}
	fingerprint, own := r.config.Roster.Fingerprint(), r.valid()
	noted, comparisons := own, make([]comparison, len(near.Present))
	t.All(len(near.Present), func(t *wire.Task, i int) {
		reply, failed := heldMethod.Call(t, r.env, near.Present[i], &HeldRequest{Spans: places.Spans()})
		c := comparison{peer: near.Present[i], completeThere: placesIn(reply.GetNote(), fingerprint)}
		if noted, err = noted.Union(c.completeThere), cmp.Or(err, failed); reply.GetRows() || len(c.completeThere.Intersect(places).Minus(own)) > 0 {
			comparisons[i] = c
		}
	})
	places = places.Intersect(noted)
	if err != nil || len(places) == 0 {
		return err
	}
	// A row that a complete copy lacks is suspect. So compare with such copies first.
	comparisons = slices.DeleteFunc(comparisons, func(c comparison) bool { return c.peer.IsZero() })
	complete := own
	for _, pass := range []bool{true, false} {
		for _, c := range comparisons {
			if c.within = places.Intersect(c.completeThere); !pass {
				c.within = places.Minus(c.completeThere)
			}
			if c.completeHere, c.completeThere = complete, c.completeThere.Minus(complete); len(c.within) == 0 {
				continue
			}
			if err := r.antiEntropy.compare(t, c); err != nil {
				return err
			}
			complete = complete.Union(c.within)
		}
	}
	r.partial.waitFor(near.Missing...)
	r.partial.finish(places.Intersect(r.ranges.Unmoved()), ranges.CaughtUp)
	return nil
}

func (r *resumer) serve(t *wire.Task, req *HeldRequest) (*HeldReply, error) {
	places, ok := overlays.SetFrom(req.Spans)
	if !ok {
		return nil, errMalformed
	}
	first, next, err := r.store.Versions(t, places, storage.Key{}, nil, 1)
	return &HeldReply{Note: r.message(), Rows: len(first) > 0 || next != nil}, err
}
