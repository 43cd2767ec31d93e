package experiments

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

const (
	// recoveryLimit bounds one stage, even a walk around a large ring.
	recoveryLimit = 2 * time.Hour
	// recoveryTail is the wait for the repairs that a lookup started, so that they are counted.
	recoveryTail = time.Minute
)

// recovery looks records up after the nodes that held them have died.
type recovery struct {
	search, repair                  string
	replicas, keys, trials, records int
	kill                            float64
	wait                            time.Duration

	found, messages, latency, repaired, copies float64

	stores map[*sim.Host]store.Store
	asked  []*keyLookup
	frames int
}

// keyLookup is one lookup of one key of a record.
type keyLookup struct {
	key                   records.Key
	id                    string
	done, found, repaired bool
	took                  time.Duration
}

func (e *recovery) declare(d *declaration) {
	d.name, d.summary, d.overlay = "gnls", "Looks up records whose holders have died", "chord"
	d.integer(&e.replicas, "replicas", "nodes that hold each copy; with kill, 3 unless given", 1, 1, stack.MaxReplicas)
	d.choice(&e.search, "search", "how to find a copy under another key; with kill, auto unless given", "broadcast", "cw", "ccw", "both", "auto")
	d.choice(&e.repair, "repair", "what a new owner does about lost records; with kill, range unless given", "lazy", "range")
	d.integer(&e.keys, "keys", "keys in a record", 6, 1, 64)
	d.integer(&e.trials, "trials", "without kill, how often a record is written, one key's owner crashed and that key looked up", 20, 1, 10_000)
	d.number(&e.kill, "kill", "the share of nodes that die at once, after which every key is looked up", 0, 0, 0.95)
	d.integer(&e.records, "records", "with kill, how many records", 10_000, 1, 1_000_000)
	d.duration(&e.wait, "wait", "with kill, the time from the deaths to the first lookup", time.Minute, 0, time.Hour)
	d.shape()
	d.metric(&e.found, "found_pct", "lookups that returned their record")
	d.metric(&e.messages, "messages_mean", "frames that one lookup sets off: route, search, replies and repair")
	d.metric(&e.latency, "latency_ms_mean", "the time of a lookup")
	d.metric(&e.repaired, "repaired_pct", "keys looked up that their new owner stores afterwards")
	d.metric(&e.copies, "copies_per_record", "copies that a write stores")
}

func (e *recovery) run(w *world) error {
	if err := e.form(w); err != nil {
		return err
	}
	w.Sent = func(*sim.Host, *sim.Host, wire.Frame) {
		if w.Cause == causeQuery {
			e.frames++
		}
	}
	script := e.crashOwners
	if e.kill > 0 {
		script = e.crashMany
	}
	if err := script(w); err != nil {
		return err
	}
	w.pass("finishing", recoveryTail)

	var found, repaired int
	var took time.Duration
	for _, l := range e.asked {
		took += l.took
		if l.found {
			found++
		}
		if l.repaired {
			repaired++
		}
	}
	e.found, e.repaired = percent(found, len(e.asked)), percent(repaired, len(e.asked))
	e.messages, e.latency = ratio(e.frames, len(e.asked)), ratio(took, time.Duration(len(e.asked))*time.Millisecond)
	return nil
}

func (e *recovery) form(w *world) error {
	// The papers have no mass failure, so there the defaults are a real node's.
	if d := w.declared; e.kill > 0 {
		if !d.given("replicas") {
			e.replicas = 3
		}
		if !d.given("search") {
			e.search = "auto"
		}
		if !d.given("repair") {
			e.repair = "range"
		}
	}
	seed := w.anyKey()
	config := gnls.Config{Publisher: ed25519.NewKeyFromSeed(slices.Concat(seed[:], seed[:])[:ed25519.SeedSize])}
	config.Search, _ = gnls.ParseSearch(e.search)
	config.Repair, _ = gnls.ParseRepair(e.repair)
	e.stores = map[*sim.Host]store.Store{}
	w.params.Replicas = uint32(e.replicas)
	w.configure = func(n *node, c *stack.Config) {
		e.stores[n.Host] = store.NewMemory()
		c.Store, c.Records = e.stores[n.Host], config
	}
	return w.form(time.Minute)
}

// crashOwners is the papers' experiment. A lookup starts once the dead owner's
// range has been taken over, and a new node then joins to keep the size.
func (e *recovery) crashOwners(w *world) error {
	for i := range e.trials {
		w.progress("looking up", i, e.trials)
		written, err := e.write(w, i, 1)
		if err != nil {
			return err
		}
		e.copies += ratio(e.countCopies(w, written[0]), e.trials)
		key := written[0].Keys[w.Rand().IntN(e.keys)]
		victim := ownerOfKey(w, key)
		if victim == nil {
			return fmt.Errorf("nobody owns %s", key)
		}
		w.crash(victim)
		w.Await(recoveryLimit, time.Second, func() bool { return ownerOfKey(w, key) != nil })
		l := e.lookUp(w, written[0].ID, key)
		w.RunUntil(recoveryLimit, func() bool { return l.done })
		e.judgeRepair(w, l)
		w.start()
		if !w.RunUntil(joinLimit, func() bool { return len(w.members) == w.size }) {
			return fmt.Errorf("no node could join in %s", joinLimit)
		}
	}
	return nil
}

func (e *recovery) crashMany(w *world) error {
	written, err := e.write(w, 0, e.records)
	if err != nil {
		return err
	}
	e.copies = ratio(e.countCopies(w, written...), len(written))
	w.crash(w.sample(e.kill)...)
	w.pass("recovering", e.wait)
	w.pace("looking up", len(written), 30*time.Second, func(i int) {
		for _, key := range written[i].Keys {
			e.lookUp(w, written[i].ID, key)
		}
	})
	w.Await(recoveryLimit, time.Second, func() bool {
		return !slices.ContainsFunc(e.asked, func(l *keyLookup) bool { return !l.done })
	})
	for _, l := range e.asked {
		e.judgeRepair(w, l)
	}
	return nil
}

// write stores count records, numbered from first, each through a random member.
func (e *recovery) write(w *world, first, count int) (written []records.Record, failed error) {
	written, left := make([]records.Record, count), count
	w.pace("writing", count, min(time.Duration(count)*time.Millisecond, 10*time.Second), func(i int) {
		r := &written[i]
		for k := range e.keys {
			key, _ := records.NewKey("x-key", fmt.Sprintf("%d-%d-%d", w.seed, first+i, k)) // always valid
			r.Keys = append(r.Keys, key)
		}
		n := w.anyMember()
		n.Go(func(t *wire.Task) {
			receipt, err := n.Records.Put(t, *r)
			if r.ID, left = receipt.ID, left-1; err != nil {
				failed = err
			}
		})
	})
	if !w.RunUntil(recoveryLimit, func() bool { return left == 0 }) {
		return nil, fmt.Errorf("%d writes do not end", left)
	}
	// An acknowledged write stays in its home's outbox for a moment. Let that drain.
	w.RunFor(2 * time.Second)
	return written, failed
}

func (e *recovery) lookUp(w *world, id string, key records.Key) *keyLookup {
	l, n, began := &keyLookup{key: key, id: id}, w.anyMember(), w.Elapsed()
	e.asked = append(e.asked, l)
	w.Cause = causeQuery
	n.Go(func(t *wire.Task) {
		answer, _ := n.Records.Get(t, "", key) // an error finds nothing
		l.found = slices.ContainsFunc(answer.Records, func(r records.Record) bool { return r.ID == l.id })
		l.done, l.took = true, w.Elapsed()-began
	})
	w.Cause = 0
	return l
}

func (e *recovery) judgeRepair(w *world, l *keyLookup) {
	at := gnls.Place("", l.key)
	e.scan(ownerOfKey(w, l.key), at[:], func([]byte) { l.repaired = true })
}

// countCopies counts what the members' stores have gained by some records.
func (e *recovery) countCopies(w *world, written ...records.Record) (copies int) {
	names := map[string]bool{}
	for _, r := range written {
		at := gnls.Place("", r.Keys[0])
		e.scan(ownerOfKey(w, r.Keys[0]), at[:], func(name []byte) { names[string(name)] = true })
	}
	for _, n := range w.members {
		e.scan(n, nil, func(name []byte) {
			if names[string(name)] {
				copies++
			}
		})
	}
	return copies
}

// scan visits the name of the record of each copy that a node stores at a place,
// or at any place if that is nil. A nil node stores none.
func (e *recovery) scan(n *node, at []byte, visit func(name []byte)) {
	if n == nil {
		return
	}
	_ = e.stores[n.Host].Scan(store.Copies, at, nil, func(key, _ []byte) bool { // memory cannot fail
		here := bytes.HasPrefix(key, at)
		if here {
			visit(key[len(overlays.ID{}):])
		}
		return here
	})
}

// ownerOfKey returns the key's true owner, or nil if that node does not yet know
// that it is the owner.
func ownerOfKey(w *world, key records.Key) *node {
	at := gnls.Place("", key)
	owner := w.truth().Owner(at)
	for _, n := range w.members {
		if n.ID == owner.Peer.ID {
			if _, step := n.Overlay.Next(at, n.Overlay.Self().ID); step == overlays.Here {
				return n
			}
		}
	}
	return nil
}
