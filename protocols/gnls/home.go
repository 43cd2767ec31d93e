package gnls

import (
	"cmp"
	"errors"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
)

var errRebuilding = errors.New("the record's home is still repairing its range")

// home serves the writes of the records whose id this node owns. It puts each record's
// versions in order, and sends them to the owners of the record's keys.
type home struct {
	*node
	locks map[overlays.ID]*wire.Semaphore // by name, of the records that are being written
}

func (h *home) serve(t *wire.Task, at overlays.ID, req *WriteRequest) (*WriteReply, error) {
	in, err := req.row()
	if err != nil || in.Place != at || !in.IsHome() || !in.Full() {
		return nil, cmp.Or(err, errMalformed)
	}
	if err := h.verifier.admit(t, in); err != nil {
		return nil, err
	}
	unlock := h.lock(t, in.Name)
	defer unlock()
	if req.Found != nil {
		return h.reconcile(t, in)
	}
	return h.write(t, in)
}

func (req *WriteRequest) row() (storage.Row, error) {
	if req.Found != nil {
		return rowFrom(req.Found)
	}
	return rowAtHome(req.Record)
}

// write takes in a new version. If the home holds a higher one, the writer must sign again.
func (h *home) write(t *wire.Task, in storage.Row) (*WriteReply, error) {
	held, found, err := h.current(t, in.Key(), h.finalStates())
	switch {
	case err != nil:
		return nil, err
	case found && held.Stamp != in.Stamp && held.Stamp.Number >= in.Stamp.Number:
		return &WriteReply{SignAbove: held.Stamp.Number}, nil
	case found:
		if in.Removal() {
			in.Keep = held.Keep
		}
		in = held.Merge(in)
	}
	final, copies, err := h.spread(t, in.Unverified())
	if err == nil && final.Stamp != in.Stamp {
		return &WriteReply{SignAbove: final.Stamp.Number}, nil
	}
	return &WriteReply{Copies: uint32(copies)}, err
}

// reconcile takes in a version that was found somewhere. The higher of it and the
// home's own goes to every place where either belongs.
func (h *home) reconcile(t *wire.Task, in storage.Row) (*WriteReply, error) {
	// A lookup waits for this, so it must not wait for a whole rebuild.
	held, found, err := h.current(t, in.Key(), ranges.Acquired)
	final := in
	if found {
		final = held.Merge(in)
	}
	news := !found || final.Stamp != held.Stamp
	if news {
		final = final.Unverified()
	}
	if err == nil && (news || len(final.Pending) > 0) {
		final, _, err = h.spread(t, final)
	}
	if final.Stamp == in.Stamp {
		return &WriteReply{}, err
	}
	return &WriteReply{Current: copyOf(final)}, err
}

// current returns the version that the home holds. A home that is not authoritative asks
// its heirs. If none has a complete copy, it waits for its range to reach one of some states.
func (h *home) current(t *wire.Task, k storage.Key, states []ranges.State) (storage.Row, bool, error) {
	if at := k.Place(); !h.is(at, ranges.Authoritative) {
		heard, err := h.lookups.askHeirs(t, at, k[:])
		if err != nil {
			return storage.Row{}, false, err
		}
		if !heard.complete {
			h.changed.Until(t, retryTimeout, func() bool { return h.is(at, states...) || !h.owned.Contains(at) })
			if !h.is(at, states...) {
				return storage.Row{}, false, errRebuilding
			}
		}
	}
	return h.store.Get(k)
}

// spread stores a version at its home with its pending updates, and then sends those.
// If a higher version turns up on the way, it spreads that instead, and returns it.
func (h *home) spread(t *wire.Task, r storage.Row) (final storage.Row, copies int, err error) {
	for {
		r = h.withSpare(r)
		out, copies, err := h.replicator.replicate(t, r)
		var sent storage.Places
		// Each place may reveal an older version with still other keys, which need tombstones.
		for todo := r.Pending.With(out.Dropped...).Without(r.Home); err == nil && out.Newer == nil && len(todo) > 0; {
			var more int
			out, more, err = h.sendTo(t, r, todo)
			sent, copies = sent.With(todo...), copies+more
			todo = out.Dropped.Without(sent...).Without(r.Home)
		}
		if err == nil && !h.owned.Contains(r.Home) {
			err = errMoved // the new home may have gone on to a higher version meanwhile
		}
		switch {
		case err != nil:
			h.outbox.job.after(maxRetry)
			return r, 0, err
		case out.Newer == nil:
			h.replicator.clearPending(r.Version(), sent)
			return r, copies, nil
		case !out.Newer.Full():
			// Only a tombstone is left of that version. A writer can sign above it, but
			// nobody can restore it.
			h.replicator.clearPending(r.Version(), sent)
			return *out.Newer, 0, nil
		}
		r = r.Merge(out.Newer.At(r.Home)).Unverified()
	}
}

// sendTo sends a version to the owners of some places, and counts the copies that they keep.
func (h *home) sendTo(t *wire.Task, r storage.Row, places storage.Places) (all storage.Outcome, copies int, err error) {
	t.All(len(places), func(t *wire.Task, i int) {
		there := r.At(places[i])
		reply, _, failed := overlays.Call(t, h.router, placeMethod, there.Place, copyOf(there))
		if failed == nil {
			failed = h.verifier.addOutcome(t, &all, r, reply)
		}
		if err = cmp.Or(err, failed); there.Live() {
			copies += int(reply.GetCopies())
		}
	})
	return all, copies, err
}

// withSpare gives a record a spare copy just past this node's range, if it would
// otherwise have no copy on any other node. Every later version keeps the spare.
func (h *home) withSpare(r storage.Row) storage.Row {
	if h.config.Replicas > 1 || r.Removal() {
		return r
	}
	for _, at := range r.Targets() {
		if !h.owned.Contains(at) {
			return r
		}
	}
	for _, shard := range h.shards {
		if next := shard.Range.High.Next(); !h.owned.Contains(next) {
			r.Pending, r.Spare = r.Pending.With(r.Spare...).With(next), storage.Places{next}
			break
		}
	}
	return r
}

// lock waits until no other write of a record is under way.
func (h *home) lock(t *wire.Task, name overlays.ID) (unlock func()) {
	lock := cmp.Or(h.locks[name], &wire.Semaphore{Size: 1})
	h.locks[name] = lock
	lock.Acquire(t)
	return func() {
		if lock.Release(); lock.Tasks() == 0 {
			delete(h.locks, name)
		}
	}
}
