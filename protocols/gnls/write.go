package gnls

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// maxSignings is how often a writer signs, while others keep writing higher versions.
const maxSignings = 36

var errRebuilding = errors.New("the record's home is still repairing its range")

// Receipt acknowledges a write: every replica of every key, and of every dropped
// key's tombstone, has it on disk.
type Receipt struct {
	ID      string
	Version uint64
	Copies  int
	// Replicas is the fewest nodes that hold it under any key. Wanted is how many would, if every
	// member were reachable. Both are 0 if the record's home does not say.
	Replicas, Wanted int
	// OneSite says that under some key all of those are at one site, though there are others.
	OneSite bool
}

// Put stores a record under this node's publisher, in place of the one with the
// same scope, source and id. An error that does not match [records.ErrInvalid]
// leaves open whether the write takes effect.
func (s *Service) Put(t *wire.Task, r records.Record) (Receipt, error) {
	r, err := r.Normalize()
	if err != nil {
		return Receipt{}, err
	}
	return s.publish(t, r)
}

// Remove removes this node's publisher's record of that name.
func (s *Service) Remove(t *wire.Task, scope, source, id string) (Receipt, error) {
	return s.publish(t, records.Record{Scope: scope, Source: source, ID: id})
}

// publish signs a version and sends it to the record's home. Its number is the time, so
// it is usually the highest. If the home holds a higher one, publish signs above that.
func (s *Service) publish(t *wire.Task, r records.Record) (Receipt, error) {
	s.lastVersion = max(s.lastVersion+1, uint64(max(s.env.NetworkTime().UnixMicro(), 0)))
	// During an outage the home may not know a version that this node has seen.
	name := storage.NameOf(s.config.Publisher.Public().(ed25519.PublicKey), r.Scope, r.Source, r.ID)
	r.Version = max(s.lastVersion, s.seen.highest(name)+1)
	defer func() { s.answers = nil }()
	for attempt := range maxSignings {
		reply, version, err := s.send(t, r)
		if err != nil {
			return Receipt{}, fmt.Errorf("write record %q: %w", r.ID, err)
		}
		if reply.SignAbove == 0 {
			s.noteWrite(storage.AtHome(version))
			return Receipt{ID: r.ID, Version: r.Version, Copies: int(reply.Copies), Replicas: int(reply.Replicas), Wanted: int(reply.Wanted), OneSite: reply.OneSite}, nil
		}
		r.Version = max(r.Version, reply.SignAbove) + 1
		t.Sleep(s.env.Jitter(time.Duration(attempt) * firstRetry))
	}
	return Receipt{}, fmt.Errorf("write record %q: others keep writing higher versions", r.ID)
}

func (s *Service) send(t *wire.Task, r records.Record) (reply *WriteReply, version signed.Record, err error) {
	writer := s.env.Self().ID
	if t.Work(func() { version, err = signed.Sign(s.config.Publisher, writer, r) }); err != nil {
		return nil, version, wire.Refuse(err.Error())
	}
	s.verifier.genuine.put(digestOf(version), true)
	err = s.retry(t, func() (err error) {
		reply, _, err = overlays.Call(t, s.router, writeMethod, storage.Hash(r.Scope, r.ID), &WriteRequest{Record: version.Envelope})
		return err
	})
	return reply, version, err
}

// home serves the writes of the records whose id this node owns. It puts each record's
// versions in order, and sends them to the owners of the record's keys.
type home struct {
	*node
	locks   map[overlays.ID]*wire.Semaphore // by name, of the records that are being written
	writing map[storage.Version]bool        // the new versions that have yet to be acknowledged
}

func (h *home) serve(t *wire.Task, at overlays.ID, req *WriteRequest) (*WriteReply, error) {
	in, err := rowAtHome(req.Record)
	if req.Found != nil {
		in, err = rowFrom(req.Found)
	}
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

// write takes in a new version. If the home holds a higher one, the writer must sign again.
func (h *home) write(t *wire.Task, in storage.Row) (*WriteReply, error) {
	held, found, err := h.current(t, in.Key(), h.finalStates())
	if err == nil && !h.is(in.Place, ranges.Authoritative) {
		// The version to replace may be on the other side of a partition, and in this node's mirror.
		if mirrored, ok := h.config.Mirrors.Latest(t, in.Key()); ok && (!found || mirrored.Stamp.Compare(held.Stamp) > 0) {
			if found {
				mirrored = held.Merge(mirrored)
			}
			held, found = mirrored, true
		}
	}
	switch {
	case err != nil:
		return nil, err
	case found && held.Stamp != in.Stamp && held.Stamp.Number >= in.Stamp.Number:
		return &WriteReply{SignAbove: held.Stamp.Number}, nil
	case found:
		if in.Removal() {
			in.Keep = held.Keep
		}
		if held.Stamp != in.Stamp {
			in.Record = in.Replacing(&held.Record, h.env.Self().ID)
		}
		in = held.Merge(in)
	default:
		in.Record = in.Replacing(nil, h.env.Self().ID)
	}
	h.writing[in.Version()] = true
	final, reached, err := h.spread(t, in.AllPending())
	if delete(h.writing, in.Version()); err == nil && final.Stamp == in.Stamp {
		h.config.Mirrors.Written(final)
	} else {
		h.config.Mirrors.Changed() // it may be on the disk all the same
	}
	if err == nil && final.Stamp != in.Stamp {
		return &WriteReply{SignAbove: final.Stamp.Number}, nil
	}
	return &WriteReply{Copies: uint32(reached.copies), Replicas: uint32(reached.fewest), Wanted: uint32(h.wantedReplicas()), OneSite: reached.oneSite}, err
}

// reconcile takes in a version that was found somewhere. The higher of it and the
// home's own goes to every place where either belongs.
func (h *home) reconcile(t *wire.Task, in storage.Row) (*WriteReply, error) {
	// A lookup waits for this, so it must not wait for a whole rebuild.
	held, found, err := h.current(t, in.Key(), ranges.Compared)
	reply, final := &WriteReply{Unsure: h.unsure(in.Place)}, in
	if found {
		final = held.Merge(in)
	}
	// While a home is acquiring its range, its own row may be one that the other places have lost.
	toAll := !found || final.Stamp != held.Stamp || h.is(in.Place, ranges.Acquiring)
	if toAll {
		final = final.AllPending()
	}
	if err == nil && (toAll || len(final.Pending) > 0) {
		final, _, err = h.spread(t, final)
	}
	if final.Stamp != in.Stamp {
		reply.Current = copyOf(final)
	}
	return reply, err
}

// unsure reports whether a rebuild may yet find a higher version than the home has.
func (h *home) unsure(at overlays.ID) bool {
	return h.is(at, ranges.Rebuilding) && h.config.Repair == RangeRepair
}

// current returns the version that the home holds. A home that cannot answer alone asks
// its heirs. If none has a complete copy, it waits for its range to reach one of some states.
func (h *home) current(t *wire.Task, k storage.Key, states []ranges.State) (storage.Row, bool, error) {
	if at := k.Place(); !h.answersAlone(at) {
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

// reach counts the nodes that hold a version: under all its keys, and under the key that has fewest.
type reach struct {
	copies, fewest int
	oneSite        bool // as in a [Receipt]
}

// spread stores a version at its home with its pending updates, and then sends those.
// If a higher version turns up on the way, it spreads that instead, and returns it.
func (h *home) spread(t *wire.Task, r storage.Row) (final storage.Row, reached reach, err error) {
	r = h.withSpare(r)
	all, reached, err := h.replicator.replicate(t, r)
	replicas := min(reached.copies, h.config.Replicas)
	var sent, done storage.Places
	// Each place may reveal an older version with still other keys, which need tombstones.
	unsent := func() storage.Places { return r.Pending.With(all.Dropped...).Without(sent...).Without(r.Home) }
	for todo := unsent(); err == nil && all.Newer == nil && len(todo) > 0; todo = unsent() {
		sent = sent.With(todo...)
		t.All(len(todo), func(t *wire.Task, i int) {
			there := r.At(todo[i])
			outcome, failed := h.sendTo(t, there, &all)
			stored := int(outcome.GetCopies())
			if err = cmp.Or(err, failed); there.Live() {
				reached.copies += stored
			}
			reached.fewest, reached.oneSite = min(reached.fewest, stored), reached.oneSite || outcome.GetOneSite()
			// An owner with fewer replicas than ours may have been cut off from the others, and
			// one of those may take its range over. So the update stays pending, to be sent again.
			if stored >= replicas {
				done = done.With(there.Place)
			}
		})
	}
	switch {
	case err != nil:
		h.outbox.job.KickAfter(maxRetry)
		return r, reach{}, err
	case all.Newer != nil && all.Newer.Full():
		return h.spread(t, r.Merge(all.Newer.At(r.Home)).AllPending())
	}
	h.replicator.clearPending(r.Version(), done)
	// A higher version may survive only as a tombstone, without its attributes. That cannot
	// be spread, so return it and let the writer sign above it.
	return *cmp.Or(all.Newer, &r), reached, nil
}

// sendTo sends a row to the owner of its place, and adds the outcome to all.
func (h *home) sendTo(t *wire.Task, r storage.Row, all *storage.Outcome) (*Outcome, error) {
	if h.unsure(r.Home) {
		r = r.Unverified()
	}
	reply, _, err := overlays.Call(t, h.router, placeMethod, r.Place, copyOf(r))
	if err != nil {
		return nil, err
	}
	return reply, h.verifier.addOutcome(t, all, r, reply)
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
