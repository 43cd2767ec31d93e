package sources

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

const removeWidth = 16

// name tells apart the records of one source.
type name struct{ scope, id string }

// digest stands for a record's content. Zero means that it must be written again.
type digest [sha256.Size]byte

func digestOf(r records.Record) digest {
	r.Version, r.Publisher = 0, ""
	text, _ := json.Marshal(r) // A Record always marshals.
	return sha256.Sum256(text)
}

// mirror keeps the records of one source equal to a file. It removes nothing
// from any other source, so all of the file's records go into this one.
type mirror struct {
	file      File
	network   Network
	publisher string
	// ttl is applied only when a record is written. Otherwise each reading would give
	// every record a new expiry, and so a new digest.
	ttl time.Duration

	// stored has every record that the network may hold from this source.
	stored map[name]digest
	// adopted means that stored also has what an earlier run left.
	adopted bool
	// absent are the stored records that the last reading did not have.
	absent map[name]bool
}

func newMirror(f File, network Network, publisher string) *mirror {
	m := &mirror{file: f, network: network, publisher: publisher, ttl: f.Options.TTL, stored: map[name]digest{}}
	m.file.Options.TTL = 0
	m.file.Options.Source = cmp.Or(f.Options.Source, f.source(""))
	return m
}

// update reads the file and makes the network agree with it. A file that is being
// written may lack records that it will have. So a missing record is removed only if
// stable reports that the file did not change, or if two readings in a row lack it.
func (m *mirror) update(ctx context.Context, stable func() bool) (Result, error) {
	if err := m.file.followClock(ctx, m.network); err != nil {
		return Result{}, err
	}
	present, changed := map[name]digest{}, map[name]records.Record{}
	report, err := m.file.Read(func(r records.Record) error {
		n := name{r.Scope, r.ID}
		present[n] = digestOf(r)
		if changed[n] = r; present[n] == m.stored[n] {
			delete(changed, n)
		}
		return ctx.Err()
	})
	if err != nil && !errors.Is(err, importer.ErrEmpty) {
		return Result{}, err
	}
	complete := stable()
	result, err := m.write(ctx, changed, present)
	result.Report = report
	if err == nil && !m.adopted {
		err = m.adopt(ctx, present)
	}
	if err == nil {
		result.Removed, err = m.removeAbsent(ctx, present, complete)
	}
	return result, err
}

func (m *mirror) write(ctx context.Context, changed map[name]records.Record, present map[name]digest) (Result, error) {
	var queue []records.Record
	limit := time.Now().Add(m.ttl - m.file.Options.ClockError)
	for n, r := range changed {
		if m.ttl > 0 && (r.Expires.IsZero() || r.Expires.After(limit)) {
			r.Expires = limit
		}
		queue, m.stored[n] = append(queue, r), digest{}
	}
	result, err := store(ctx, m.network, func() (r records.Record, ok bool) {
		if ok = len(queue) > 0; ok {
			r, queue = queue[0], queue[1:]
		}
		return r, ok
	})
	if err == nil {
		for n := range changed {
			m.stored[n] = present[n]
		}
	}
	return result, err
}

// adopt finds what an earlier run stored. Another watch of the same file may
// fill another scope, so only the scopes that this one writes to count.
func (m *mirror) adopt(ctx context.Context, present map[name]digest) (err error) {
	scopes := map[string]bool{m.file.Options.Scope: true}
	for n := range present {
		scopes[n.scope] = true
	}
	filter := waypost.Filter{Pattern: "*", Scope: m.file.Options.Scope, AllScopes: m.file.Options.Scope == ""}
	m.adopted, err = m.network.Search(ctx, filter, func(r records.Record) error {
		n := name{r.Scope, r.ID}
		if _, known := m.stored[n]; !known && scopes[r.Scope] && r.Source == m.file.Options.Source && r.Publisher == m.publisher {
			m.stored[n] = digest{}
		}
		return nil
	})
	m.adopted = m.adopted && err == nil
	return err
}

func (m *mirror) removeAbsent(ctx context.Context, present map[name]digest, complete bool) (removed int, err error) {
	var leaving []name
	absent := map[name]bool{}
	for n := range m.stored {
		if _, ok := present[n]; ok {
			continue
		}
		if absent[n] = true; complete || m.absent[n] {
			// A removal that fails may still have happened.
			leaving, m.stored[n] = append(leaving, n), digest{}
		}
	}
	m.absent = absent
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(removeWidth)
	for _, n := range leaving {
		group.Go(func() error {
			removal, err := m.network.Remove(ctx, waypost.Selection{Scope: n.scope, ID: n.id, Source: m.file.Options.Source})
			// It may have expired, or what is left under its id may be another publisher's.
			if err != nil && !errors.Is(err, waypost.ErrNotFound) && !errors.Is(err, waypost.ErrInvalid) {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			removed += removal.Removed
			delete(m.stored, n)
			delete(m.absent, n)
			return nil
		})
	}
	err = group.Wait()
	return removed, err
}

// forget makes the next update write every record.
func (m *mirror) forget() {
	for n := range m.stored {
		m.stored[n] = digest{}
	}
}
