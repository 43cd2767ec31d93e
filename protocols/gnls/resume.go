package gnls

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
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
	current     bool // the note has been made anew since this node last started, stalled or stepped aside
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

// note brings the note up to date, after a range has moved or the roster has changed. It only
// grows, except that what it says from before a restart or a stall is dropped once that is over.
func (r *resumer) note() {
	if r.config.Roster == nil {
		return
	}
	complete := r.ranges.In(ranges.Complete...)
	if !r.current && len(r.owned) > 0 && slices.Equal(r.owned, r.ranges.In(ranges.Authoritative)) {
		r.current = true
	} else {
		complete = complete.Union(r.valid())
	}
	if !slices.Equal(complete, r.valid()) && len(complete) <= overlays.MaxSpans {
		r.fingerprint, r.complete = r.config.Roster.Fingerprint(), complete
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

// resume finishes those of the takeover's ranges that need no rebuild.
//
// While fewer members are missing than there are replicas, every write that reached all its
// replicas is on a present disk, and a rebuild would find no more. But the missing may have gone
// on alone, while all the others were down. So a range is then Partial, unless its note is
// from a node that has been running all along.
func (r *resumer) resume(t *wire.Task, maxMissing int, interrupted func() bool) error {
	places := r.ranges.Unmoved()
	if r.config.Roster == nil || len(places) == 0 {
		return nil
	}
	near, err := r.rollCall(t, places)
	if err != nil || !near.Agreed || len(near.Missing) > maxMissing {
		return err
	}
	own := r.valid()
	held, err := r.askHolders(t, near.Present, places, own)
	if places = places.Intersect(held.noted); err != nil || len(places) == 0 {
		return err
	}
	if err := r.addUp(t, held.holders, places, own); err != nil || interrupted() {
		return err
	}
	if len(near.Missing) == 0 {
		held.current = places
	}
	r.move(places.Intersect(held.current), ranges.CaughtUp)
	if rest := places.Minus(held.current); len(rest) > 0 {
		r.partial.waitFor(near.Missing...)
		r.move(rest, ranges.MembersMissing)
	}
	return nil
}

// holdings is what some members, and this node, have of some places.
type holdings struct {
	noted, current overlays.Set // by any note, and by a current one
	holders        []heir       // those to compare with, and the places of their notes
}

func (r *resumer) askHolders(t *wire.Task, members []wire.Peer, places, own overlays.Set) (held holdings, err error) {
	fingerprint := r.config.Roster.Fingerprint()
	add := func(noted overlays.Set, current bool) {
		if held.noted = held.noted.Union(noted); current {
			held.current = held.current.Union(noted)
		}
	}
	add(own, r.current)
	t.All(len(members), func(t *wire.Task, i int) {
		reply, failed := heldMethod.Call(t, r.env, members[i], &HeldRequest{Spans: places.Spans()})
		noted := placesIn(reply.GetNote(), fingerprint).Intersect(places)
		if add(noted, reply.GetCurrent()); reply.GetRows() || !own.Covers(noted) {
			held.holders = append(held.holders, heir{members[i], noted})
		}
		err = cmp.Or(err, failed)
	})
	return held, err
}

// addUp pulls the holders' rows at some places. A row that a complete copy lacks is suspect,
// so it compares with such copies first.
func (r *resumer) addUp(t *wire.Task, holders []heir, places, complete overlays.Set) error {
	var first, then []comparison
	for _, h := range holders {
		first = append(first, comparison{peer: h.peer, within: h.places, completeHere: complete, completeThere: h.places.Minus(complete)})
		then = append(then, comparison{peer: h.peer, within: places.Minus(h.places), completeHere: places})
		complete = complete.Union(h.places)
	}
	for _, c := range slices.Concat(first, then) {
		if len(c.within) == 0 {
			continue
		}
		if err := r.antiEntropy.compare(t, c); err != nil {
			return err
		}
	}
	return nil
}

func (r *resumer) serve(t *wire.Task, req *HeldRequest) (*HeldReply, error) {
	places, ok := overlays.SetFrom(req.Spans)
	if !ok {
		return nil, errMalformed
	}
	first, next, err := r.store.Versions(t, places, storage.Key{}, nil, 1)
	return &HeldReply{Note: r.message(), Rows: len(first) > 0 || next != nil, Current: r.current}, err
}
