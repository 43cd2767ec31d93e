package index

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

const (
	// A key's history is cut to its latest entries once they take maxHistoryBytes, and so is each of
	// the records that it is put together from.
	maxHistoryBytes = 16 << 20
	// maxRecords bounds the records that have held one key.
	maxRecords = 1 << 17
)

// Period is an entry, and how long it lasted.
type Period struct {
	*Entry
	// Until is when it was replaced or expired, which may be in the future, or else Never.
	Until int64
	// LostTo is the entry that overwrote it without knowing of it, if nothing else replaced it.
	LostTo *Entry
}

// Interval is the times from one up to another.
type Interval struct{ From, To int64 }

// History is the periods in which records held a key, oldest first.
type History struct {
	Periods []Period
	// Gaps are the times in which those records had versions that the index lacks, or has left out.
	Gaps []Interval
}

// History reads the periods that pass a test.
func (x Index) History(scope string, key records.Key, test func(Period) bool) (h History, err error) {
	holders, all, err := x.everHeld(indexKey(scope, key))
	if !all {
		h.Gaps = []Interval{{0, Never}}
	}
	size := 0
	for i := 0; i < len(holders) && err == nil; i++ {
		var one History
		one, err = x.historyOf(holders[i])
		h.Gaps = append(h.Gaps, one.Gaps...)
		for _, p := range one.Periods {
			if slices.Contains(p.Head.Keys, key.String()) && test(p) {
				h.Periods, size = append(h.Periods, p), size+p.Size()
			}
		}
		if size > 2*maxHistoryBytes {
			size = h.cut()
		}
	}
	h.cut()
	return h, err
}

// cut puts the periods in order and keeps the latest. It returns their size.
func (h *History) cut() (size int) {
	slices.SortFunc(h.Periods, func(a, b Period) int { return cmp.Or(cmp.Compare(a.From(), b.From()), a.Name.Compare(b.Name)) })
	for i, p := range slices.Backward(h.Periods) {
		if size+p.Size() > maxHistoryBytes {
			h.Periods, h.Gaps = slices.Clone(h.Periods[i+1:]), append(h.Gaps, Interval{0, p.From()})
			break
		}
		size += p.Size()
	}
	return size
}

// everHeld lists the records that have an entry with a key, and reports whether those are all.
func (x Index) everHeld(key []byte) (holders []storage.Key, all bool, err error) {
	for _, prefix := range []byte{latestKeyPrefix, pastKeyPrefix} {
		err = cmp.Or(err, scan(x, keyOf(prefix, key), nil, func(record, _ []byte) bool {
			if len(holders) == 0 || !bytes.HasPrefix(record, holders[len(holders)-1][:]) {
				holders = append(holders, storage.Key(record))
			}
			return len(holders) < maxRecords
		}))
	}
	all = len(holders) < maxRecords
	slices.SortFunc(holders, storage.Key.Compare)
	return slices.Compact(holders), all, err
}

// historyOf reads one record's entries, removals too.
func (x Index) historyOf(record storage.Key) (h History, err error) {
	top, err := latest(x, record)
	if top == nil {
		return h, err
	}
	var entries []*Entry
	size := 0
	failed := scan(x, keyOf(pastPrefix, record[:]), nil, func(_, value []byte) bool {
		var e *Entry
		if e, err = decode(value); err != nil || e.sameAs(top) { // the latest may have been replaced meanwhile
			return err == nil
		}
		for entries, size = append(entries, e), size+e.Size(); size > maxHistoryBytes; entries = entries[1:] {
			size, h.Gaps = size-entries[0].Size(), []Interval{{0, entries[1].From()}}
		}
		return true
	})
	entries = append(entries, top)
	slices.SortStableFunc(entries, func(a, b *Entry) int { return cmp.Compare(a.From(), b.From()) })
	h.Periods, h.Gaps = periodsOf(entries), append(h.Gaps, gapsIn(entries)...)
	return h, cmp.Or(err, failed)
}

// periodsOf works out when each of a record's entries ended. They are in order of From.
func periodsOf(entries []*Entry) (periods []Period) {
	replaced := map[uint64]bool{}
	for _, e := range entries {
		replaced[e.Parent().GetSince()] = true
	}
	end := func(p *Period, by *Entry, at int64) {
		if p.Until = min(p.Until, at); p.LostTo == nil && !replaced[p.Since()] && by.Overwrites(p.Row) {
			p.LostTo = by
		}
	}
	var open []int // the periods that no higher version has begun after, highest first
	for _, e := range entries {
		for ; len(open) > 0 && periods[open[len(open)-1]].Stamp.Compare(e.Stamp) < 0; open = open[:len(open)-1] {
			end(&periods[open[len(open)-1]], e, e.From())
		}
		p := Period{Entry: e, Until: e.ends()}
		// An earlier entry that is still open has been renewed since. The renewal that overwrote this one
		// was no later than its last, and came before the two met.
		if len(open) > 0 {
			renewed := periods[open[len(open)-1]].Entry
			end(&p, renewed, max(min(cmp.Or(e.Met, Never), renewed.last()), e.From()))
		}
		open, periods = append(open, len(periods)), append(periods, p)
	}
	return joinRenewals(periods)
}

// joinRenewals makes one period of two that say the same, as they do if the home that took a
// renewal did not have the version before it. The first one's lineage stands for both.
func joinRenewals(periods []Period) (joined []Period) {
	for _, p := range periods {
		last := len(joined) - 1
		if last < 0 || joined[last].Until != p.From() || joined[last].Content() != p.Content() {
			joined = append(joined, p)
			continue
		}
		both := *p.Entry
		both.Record = p.Renewing(joined[last].Record)
		joined[last] = Period{&both, p.Until, p.LostTo}
	}
	return joined
}

// gapsIn finds the entries that replaced one which is not there.
func gapsIn(entries []*Entry) (gaps []Interval) {
	has := map[uint64]bool{0: true}
	for _, e := range entries {
		if parent := e.Parent().GetSince(); !has[parent] {
			gaps = append(gaps, Interval{int64(parent), e.From()})
		}
		has[e.Since()] = true
	}
	return gaps
}
