package gnls

import (
	"errors"
	"slices"

	"github.com/waypost/waypost/internal/store"
)

// txn is one commit's edits of the stored copies. It runs beside the owner.
type txn struct {
	view
	tx    store.Tx
	wrote bool
	live  int // the change in the number of live copies
}

// outcome is what storing a copy brought to light.
type outcome struct {
	changed bool
	owes    bool   // the slot has a debt now
	newer   *entry // the higher version that the slot holds
	dropped places // where the replaced version belongs and the new one does not
}

func (t *txn) run(st store.Store, group []edit) error {
	err := st.Update(func(tx store.Tx) error {
		t.Reader, t.tx = tx, tx
		for _, e := range group {
			if err := e.apply(t); err != nil {
				return err
			}
		}
		if !t.wrote {
			return errUnchanged
		}
		return nil
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

func (t *txn) merge(in entry) (outcome, error) {
	stored, found, err := t.row(in.slot())
	if err != nil {
		return outcome{}, err
	}
	if found && stored.keep <= t.now {
		if found, err = false, t.delete(stored); err != nil {
			return outcome{}, err
		}
	}
	if !found {
		if in.keep <= t.now {
			return outcome{}, nil
		}
		return outcome{changed: true, owes: len(in.owed) > 0}, errors.Join(t.put(in), t.owe(in.slot(), nil, in.owed))
	}
	old, err := t.complete(stored)
	if err != nil {
		return outcome{}, err
	}
	merged := old.merge(in)
	out := outcome{
		changed: merged.stamp != old.stamp || merged.keep != old.keep || len(merged.spare) != len(old.spare),
		owes:    len(merged.owed) > 0,
	}
	switch order := in.stamp.compare(old.stamp); {
	case order < 0:
		out.newer = &old
	case order > 0:
		out.dropped = old.targets().without(in.targets())
	}
	if out.changed {
		t.uncount(stored)
		err = t.put(merged)
	}
	return out, errors.Join(err, t.owe(in.slot(), old.owed, merged.owed))
}

func (t *txn) put(e entry) error {
	value, err := e.encode()
	if err != nil {
		return err
	}
	if e.live() {
		t.live++
	}
	t.wrote = true
	s := e.slot()
	return t.tx.Put(store.Copies, s[:], value)
}

// owe changes a slot's debt.
func (t *txn) owe(s slot, was, owed places) error {
	if slices.Equal(was, owed) {
		return nil
	}
	t.wrote = true
	if len(owed) == 0 {
		return t.tx.Delete(store.Pending, s[:])
	}
	return t.tx.Put(store.Pending, s[:], owed.pack())
}

func (t *txn) settle(m mark, told places) error {
	owed, err := t.owed(m.slot)
	if len(owed) == 0 {
		return err
	}
	if r, found, err := t.row(m.slot); err != nil || found && r.stamp != m.stamp {
		return err
	}
	return t.owe(m.slot, owed, owed.without(told))
}

// doubt puts the copies in slots in doubt.
func (t *txn) doubt(marks []mark) error {
	for _, m := range marks {
		e, found, err := t.entry(m.slot)
		if found {
			err = t.owe(m.slot, e.owed, e.doubted().owed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// remove deletes the marked versions that are still there and pass a test.
func (t *txn) remove(marks []mark, test func(row) bool) error {
	for _, m := range marks {
		r, found, err := t.row(m.slot)
		if found && r.stamp == m.stamp && test(r) {
			err = t.delete(r)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *txn) delete(r row) error {
	t.wrote = true
	t.uncount(r)
	return errors.Join(t.tx.Delete(store.Copies, r.slot[:]), t.tx.Delete(store.Pending, r.slot[:]))
}

func (t *txn) uncount(r row) {
	if r.is(flagLive) {
		t.live--
	}
}

// count counts the live copies that were there before this run.
func (t *txn) count() error {
	return t.Scan(store.Copies, nil, nil, func(_, value []byte) bool {
		if len(value) > 0 && value[0]&flagLive != 0 {
			t.live++
		}
		return true
	})
}
