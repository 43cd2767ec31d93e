package gnls

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// cache is a map that starts again when it has cacheSize entries. The zero value takes no
// room, which matters with 10,000 simulated nodes.
type cache[K comparable, V any] map[K]V

const cacheSize = 16384

func (c *cache[K, V]) put(key K, v V) {
	if *c == nil || len(*c) >= cacheSize {
		*c = cache[K, V]{}
	}
	(*c)[key] = v
}

// verifier checks the records that peers send. A record comes to a node once for each
// key that the node replicates, so a good signature is remembered for a while.
type verifier struct {
	env     *wire.Env
	genuine cache[digest, bool]
}

type digest = [sha256.Size]byte

func digestOf(r signed.Record) digest {
	buf := make([]byte, 0, 512) // stays on the stack
	return sha256.Sum256(append(append(buf, r.Envelope.Signature...), r.Envelope.Head...))
}

// check checks the signatures of some rows, off the event loop, and returns an error or nil for each.
func (v *verifier) check(t *wire.Task, rows []storage.Row) []error {
	digests, errs := make([]digest, len(rows)), make([]error, len(rows))
	var todo []int
	for i, r := range rows {
		digests[i] = digestOf(r.Record)
		if !v.genuine[digests[i]] {
			todo = append(todo, i)
		}
	}
	if len(todo) == 0 {
		return errs
	}
	t.Work(func() {
		for _, i := range todo {
			if i > 0 && digests[i] == digests[i-1] { // one record under several keys
				errs[i] = errs[i-1]
			} else if err := rows[i].Verify(v.env.VerifyEd25519); err != nil {
				errs[i] = wire.Refuse(fmt.Sprintf("record %q is refused: %v", rows[i].Head.Id, err))
			}
		}
	})
	for _, i := range todo {
		if errs[i] == nil {
			v.genuine.put(digests[i], true)
		}
	}
	return errs
}

func (v *verifier) checkClock(r storage.Row) error {
	now := v.env.NetworkTime()
	if !r.TooFarAhead(now) {
		return nil
	}
	return wire.Refuse(fmt.Sprintf("record %q is refused: its version is more than %.0f hours ahead of node %s, where it is %s. Check both clocks",
		r.Head.Id, storage.MaxAhead.Hours(), v.env.Self(), now.UTC().Format(time.RFC3339)))
}

// admit returns the first reason not to store some rows.
func (v *verifier) admit(t *wire.Task, rows ...storage.Row) error {
	for i, err := range v.check(t, rows) {
		if err := cmp.Or(err, v.checkClock(rows[i])); err != nil {
			return err
		}
	}
	return nil
}

// genuineRows reads a peer's copies. It leaves out any that is malformed or forged, so
// that one bad copy cannot hold up a whole range.
func (v *verifier) genuineRows(t *wire.Task, copies []*Copy) (rows []storage.Row) {
	for _, c := range copies {
		if r, err := rowFrom(c); err == nil {
			rows = append(rows, r)
		} else {
			log.Warnf("dropped a peer's copy: %v", err)
		}
	}
	return v.keepGenuine(t, rows)
}

func (v *verifier) keepGenuine(t *wire.Task, rows []storage.Row) (genuine []storage.Row) {
	for i, err := range v.check(t, rows) {
		if err == nil {
			genuine = append(genuine, rows[i])
		} else {
			log.Warnf("dropped a peer's copy: %v", err)
		}
	}
	return genuine
}

// newerRow reads a copy that a peer says is a higher version of a row's record.
func (v *verifier) newerRow(t *wire.Task, r storage.Row, c *Copy) (storage.Row, error) {
	newer, err := rowFrom(c)
	if err != nil || newer.Name != r.Name || newer.Stamp.Compare(r.Stamp) <= 0 {
		return r, cmp.Or(err, errMalformed)
	}
	return newer, v.admit(t, newer)
}

// addOutcome reads a peer's outcome of storing a row, and adds it to all.
func (v *verifier) addOutcome(t *wire.Task, all *storage.Outcome, r storage.Row, m *Outcome) error {
	dropped, ok := storage.PlacesFrom(m.GetDropped())
	if !ok {
		return errMalformed
	}
	out := storage.Outcome{Dropped: dropped}
	if m.GetNewer() != nil {
		newer, err := v.newerRow(t, r, m.Newer)
		if err != nil {
			return err
		}
		out.Newer = &newer
	}
	all.Add(out)
	return nil
}
