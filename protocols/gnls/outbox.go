package gnls

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// outboxPeriod spaces the looks for pending updates that nobody is sending. It costs no
	// message when there are none.
	outboxPeriod = 30 * time.Second
	// sendWidth is how many rows are on their way to other owners at a time.
	sendWidth = 64
)

var errUnsure = errors.New("the record's home may yet find a higher version")

// outbox sends the updates that are pending on this node's disk: writes that a crash or
// an error interrupted, and unverified rows. Both go to the record's home, which knows
// the current version and sends it wherever it is missing.
type outbox struct {
	*node
	job *wire.RetryingJob
}

// sendOwn sends the pending updates in the ranges that this node has finished taking over.
func (o *outbox) sendOwn(t *wire.Task) error {
	var failed error
	err := storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		keys, next, err := o.store.Pending(t, from)
		failed = cmp.Or(failed, o.send(t, keys, func(k storage.Key) bool { return o.is(k.Place(), o.finalStates()...) && o.home.locks[k.Name()] == nil }))
		return next, err
	})
	return cmp.Or(err, failed)
}

// sendForOthers sends the updates in other owners' ranges that stay pending. Anti-entropy
// compares only versions, so their owner may never have heard of them.
func (o *outbox) sendForOthers(t *wire.Task) {
	keys, _, _ := o.store.Pending(t, storage.Key{}) // sendOwn reports a store that cannot be read
	if keys = slices.DeleteFunc(keys, func(k storage.Key) bool { return o.owned.Contains(k.Place()) }); len(keys) > 0 && o.ready {
		t.Sleep(outboxPeriod)
		_ = o.send(t, keys, allRows) // what fails is still pending next time
	}
}

func (o *outbox) send(t *wire.Task, keys []storage.Key, test func(storage.Key) bool) (err error) {
	t.Each(len(keys), sendWidth, func(t *wire.Task, i int) {
		if !test(keys[i]) {
			return
		}
		r, found, failed := o.store.Get(keys[i])
		if found && len(r.Pending) > 0 {
			failed = o.checkWithHome(t, r)
		}
		err = cmp.Or(err, failed)
	})
	return err
}

// checkWithHome shows one of this node's rows to the record's home. The row is then verified,
// or has been replaced by the home's higher version. If the home is unsure, it stays unverified.
func (o *outbox) checkWithHome(t *wire.Task, r storage.Row) error {
	var pending storage.Places
	if r.IsHome() && !o.owned.Contains(r.Place) {
		pending = r.Pending // if we are the home, it reads them from the store
	}
	current, unsure, err := o.sendHome(t, r, pending)
	switch here := current.At(r.Place); {
	case err != nil:
		return err
	case unsure: // if the home had a higher version, it has sent that here
		return errUnsure
	case current.Stamp != r.Stamp && (current.Full() || !here.Belongs()):
		return o.antiEntropy.adopt(t, []storage.Row{here})
	}
	o.replicator.clearPending(r.Version(), r.Pending)
	return nil
}

// sendHome sends a version that was found somewhere to its home, and returns the highest
// version that the home knows. The home first sends that version to the pending places.
func (o *outbox) sendHome(t *wire.Task, r storage.Row, pending storage.Places) (current storage.Row, unsure bool, err error) {
	if !r.Full() {
		return r, false, nil
	}
	found := r.At(r.Home)
	found.Pending = pending.Without(r.Home)
	reply, _, err := overlays.Call(t, o.router, writeMethod, r.Home, &WriteRequest{Found: copyOf(found)})
	if err == nil && reply.Current != nil {
		r, err = o.verifier.newerRow(t, r, reply.Current)
	}
	return r, reply.GetUnsure(), err
}

func allRows(storage.Key) bool { return true }

// markUnverified has the rows within some places checked with their homes, if they pass a test.
func (o *outbox) markUnverified(t *wire.Task, within overlays.Set, test func(storage.Key) bool) error {
	return storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		versions, next, err := o.store.Versions(t, within, from, nil, digestRows)
		return next, cmp.Or(err, o.markRows(t, storage.KeysOf(versions), test))
	})
}

func (o *outbox) markRows(t *wire.Task, keys []storage.Key, test func(storage.Key) bool) error {
	if keys = slices.DeleteFunc(keys, func(k storage.Key) bool { return !test(k) }); len(keys) == 0 {
		return nil
	}
	defer o.job.KickAfter(firstRetry)
	return o.store.MarkUnverified(t, keys)
}
