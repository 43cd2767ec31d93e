package store

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openDisk(t testing.TB, path string) *Disk {
	t.Helper()
	d, err := Open(path)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

// model is what one table should hold.
type model map[string]string

func (m model) compare(r Reader, from, to string) error {
	var want, got []string
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if key >= from && (to == "" || key < to) {
			want = append(want, key+"="+m[key])
		}
	}
	var end []byte
	if to != "" {
		end = []byte(to)
	}
	err := r.Scan(Copies, []byte(from), end, func(key, value []byte) bool {
		got = append(got, string(key)+"="+string(value))
		return true
	})
	if err != nil || !slices.Equal(got, want) {
		return errors.Join(err, fmt.Errorf("scan from %q to %q gave %q, want %q", from, to, got, want))
	}
	value, err := r.Get(Copies, []byte(from))
	if held, ok := m[from]; err != nil || ok != (value != nil) || held != string(value) {
		return errors.Join(err, fmt.Errorf("get %q gave %q, want %q (held: %t)", from, value, held, ok))
	}
	return nil
}

var errGivenUp = errors.New("given up")

// shuffle makes one random update, which is sometimes given up, and returns
// what the store must then hold.
func (m model) shuffle(s Store, rng *rand.Rand) (model, error) {
	pick := func() string { return fmt.Sprintf("%02d", rng.IntN(60)) }
	next := maps.Clone(m)
	err := s.Update(func(tx Tx) error {
		for range rng.IntN(8) {
			key, value := pick(), pick()[:rng.IntN(3)]
			var err error
			if rng.IntN(3) == 0 {
				delete(next, key)
				err = tx.Delete(Copies, []byte(key))
			} else {
				next[key] = value
				err = errors.Join(tx.Put(Copies, []byte(key), []byte(value)), tx.Put(Notes, []byte(key), []byte("apart")))
			}
			if err = errors.Join(err, next.compare(tx, key, pick())); err != nil {
				return err
			}
		}
		if rng.IntN(5) == 0 {
			return errGivenUp
		}
		return nil
	})
	if errors.Is(err, errGivenUp) {
		next, err = m, nil
	}
	return next, errors.Join(err, next.compare(s, pick(), pick()), next.compare(s, "", ""))
}

func TestStoresBehaveLikeASortedMap(t *testing.T) {
	const seed = 1
	disk := openDisk(t, filepath.Join(t.TempDir(), "store"))
	disk.logLimit = 300
	for _, s := range []Store{NewMemory(), disk} {
		rng, m := rand.New(rand.NewPCG(seed, 0)), model{}
		for step := range 200 {
			var err error
			if m, err = m.shuffle(s, rng); err != nil {
				t.Fatalf("%T, seed %d, step %d: %v", s, seed, step, err)
			}
		}
	}
}
