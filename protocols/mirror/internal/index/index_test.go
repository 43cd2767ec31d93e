package index

import (
	"crypto/ed25519"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

var (
	start     = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	publisher = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
)

const (
	addresses = 3
	writes    = 60
	step      = 10 * time.Minute
)

func address(i int) records.Key {
	key, _ := records.NewKey(records.IP, fmt.Sprint("10.0.0.", i))
	return key
}

// randomWrites returns the versions that some homes would take: edits, renewals, removals and leases,
// some of them on the other side of a partition.
func randomWrites(t *testing.T, random *rand.Rand) (rows []storage.Row) {
	var held [2]map[string]*signed.Record
	for i := range writes {
		if i%20 == 0 { // a heal
			held = [2]map[string]*signed.Record{{}, {}}
			for _, r := range rows {
				held[0][r.Head.Id], held[1][r.Head.Id] = &r.Record, &r.Record
			}
		}
		home := random.IntN(4) / 3
		now, side := start.Add(time.Duration(i)*step), held[home]
		r := records.Record{ID: fmt.Sprint(random.IntN(3)), Version: uint64(now.UnixMicro())}
		if random.IntN(6) > 0 {
			r.Keys = []records.Key{address(random.IntN(addresses))}
			if random.IntN(2) == 0 {
				r.Expires = now.Add(time.Duration(1+random.IntN(6))*step + step/2)
			}
		}
		version, err := signed.Sign(publisher, "", r)
		if err != nil {
			t.Fatal(err)
		}
		version = version.Replacing(side[r.ID], peer.ID(fmt.Sprint(home, i/30)))
		side[r.ID], rows = &version, append(rows, storage.AtHome(version))
	}
	return rows
}

type testIndex struct {
	Index
	t      testing.TB
	totals Totals
	now    int64
}

func newIndex(t *testing.T, rows []storage.Row) *testIndex {
	x := &testIndex{Index: Index{store.NewMemory()}, t: t, now: start.Add(writes * step).UnixMicro()}
	for _, r := range rows {
		x.write(func(w *Tx) { w.Add(Arrival{Row: r}) })
	}
	return x
}

func (x *testIndex) write(apply func(*Tx)) {
	var err error
	x.now += 10
	if x.totals, err = x.Write(x.totals, x.now, x.now, apply); err != nil {
		x.t.Fatal(err)
	}
}

func (x *testIndex) describe() (lines []string) {
	for i := range addresses {
		h, err := x.History("", address(i), func(Period) bool { return true })
		rows, _, failed := x.Lookup("", address(i), storage.Key{}, x.now)
		if err != nil || failed != nil || len(h.Gaps) > 0 {
			x.t.Fatalf("gaps %v: %v, %v", h.Gaps, err, failed)
		}
		for _, p := range h.Periods {
			lines = append(lines, fmt.Sprint(i, p.Head.Id, p.From(), p.last(), p.Until, p.LostTo != nil))
		}
		for _, r := range rows {
			lines = append(lines, fmt.Sprint(i, " now ", r.Head.Id, r.Head.Version))
		}
	}
	return lines
}

func TestOrderAndRepeatsChangeNeitherTheHistoryNorWhatAWatcherEndsUpWith(t *testing.T) {
	overlaytest.Seeds(t, 100, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		rows := randomWrites(t, random)
		inOrder := newIndex(t, rows)
		rows = slices.Repeat(rows, 2)
		random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
		x := newIndex(t, rows)
		if got, want := x.describe(), inOrder.describe(); !slices.Equal(got, want) {
			t.Errorf("got\n%q, want\n%q", got, want)
		}

		x.write(func(*Tx) {})
		changes, _, err := x.Changes(nil, x.now, 1<<30, func(storage.Row) bool { return true })
		if err != nil {
			t.Fatal(err)
		}
		watched := map[string]*Entry{}
		for _, c := range changes {
			if watched[c.Entry.Head.Id] = c.Entry; c.Expired || c.Entry.Removal() {
				delete(watched, c.Entry.Head.Id)
			}
		}
		live := 0
		for i := range addresses {
			holders, _, _ := x.Lookup("", address(i), storage.Key{}, x.now)
			for _, r := range holders {
				if live++; watched[r.Head.Id] == nil || watched[r.Head.Id].Stamp != r.Stamp {
					t.Errorf("a watcher ends up with %v for record %s", watched[r.Head.Id], r.Head.Id)
				}
			}
		}
		if len(watched) != live || x.totals.Records != int64(live) {
			t.Errorf("of %d records, a watcher has %d, and the count is %d", live, len(watched), x.totals.Records)
		}
	})
}

func TestTrimmingEverythingLeavesOnlyTheLatestVersions(t *testing.T) {
	overlaytest.Seeds(t, 30, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		rows := randomWrites(t, random)
		random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
		x := newIndex(t, rows)
		x.now += (24 * time.Hour).Microseconds()
		for more := true; more; {
			x.write(func(w *Tx) { more = w.Trim(x.now, Never) })
		}
		left := map[byte]int64{}
		if err := x.Scan(table, nil, nil, func(key, _ []byte) bool { left[key[0]]++; return true }); err != nil {
			t.Fatal(err)
		}
		if x.totals.PastBytes != 0 || left[pastPrefix]+left[pastKeyPrefix]+left[timelinePrefix]+left[forkPrefix] > 0 || left[latestKeyPrefix] < x.totals.Records {
			t.Errorf("with the totals %+v, these are left: %v", x.totals, left)
		}
	})
}

func TestOnlyWholeLabelsAndLongerNumbersAreBelow(t *testing.T) {
	var r records.Record
	for _, text := range []string{"dns:a.lab.example.org", "dns:lab-2.example.net", "enum:+442079460148"} {
		key, _ := records.ParseKey(text)
		r.Keys = append(r.Keys, key)
	}
	r.ID, r.Version = "device", uint64(start.UnixMicro())
	version, _ := signed.Sign(publisher, "", r)
	x := newIndex(t, []storage.Row{storage.AtHome(version)})
	for text, want := range map[string]bool{
		"dns:org": true, "dns:lab.example.org": true, "dns:a.lab.example.org": false, "dns:ab.example.org": false, "dns:lab.example.net": false,
		"enum:+4420": true, "enum:+442079460148": false, "enum:+4421": false,
	} {
		key, err := records.ParseKey(text)
		got, failed := x.HasBelow("", key, x.now, func(storage.Row) bool { return true })
		if got != want || err != nil || failed != nil {
			t.Errorf("%s: got %v: %v, %v", text, got, err, failed)
		}
	}
}
