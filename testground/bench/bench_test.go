package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	if os.Getenv(workerVariable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestASmallComparisonChecksItsAnswersAndEndsWithTheRatios(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts 156 hosts")
	}
	var out bytes.Buffer
	args := append(strings.Fields("--json --hosts 26 --rounds 1 --scale 0.03 --dir"), t.TempDir())
	if err := run(t.Context(), args, &out); err != nil {
		t.Fatal(err)
	}
	t.Log("\n" + out.String())
	lines := bytes.Split(bytes.TrimSpace(out.Bytes()), []byte("\n"))
	var last struct{ Ratios map[string]float64 }
	if err := json.Unmarshal(lines[len(lines)-1], &last); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"lookup", "write", "broadcast", "lookup_over_floor"} {
		if last.Ratios[name] <= 0 {
			t.Errorf("the last line has no ratio %q", name)
		}
	}
	for _, line := range lines[:len(lines)-2] {
		var r row
		if err := json.Unmarshal(line, &r); err != nil || r.Bytes < payloadBytes {
			t.Errorf("%s does not account for its payloads: %v", line, err)
		}
	}
}

func TestAMessageThatIsLostDoubledOrChangedFailsTheRun(t *testing.T) {
	for name, c := range map[string]struct {
		hearers []int
		change  bool
		fails   bool
	}{
		"sound":   {hearers: []int{0, 1}},
		"lost":    {hearers: []int{0}, fails: true},
		"doubled": {hearers: []int{0, 0}, fails: true},
		"changed": {hearers: []int{0, 1}, change: true, fails: true},
	} {
		ctx, giveUp := context.WithCancel(t.Context())
		var a *audience
		a = newAudience(2, func(_ context.Context, _ int, data []byte) error {
			if c.change {
				data[len(data)-1] ^= 1
			}
			for _, host := range c.hearers {
				if err := a.hear(host, data); err != nil {
					return err
				}
			}
			if len(c.hearers) < 2 {
				giveUp()
			}
			return nil
		})
		if err := a.broadcast(ctx, 7); (err != nil) != c.fails {
			t.Errorf("%s: got %v", name, err)
		}
		giveUp()
	}
}

// sightings is a store that notes which host has seen which record.
type sightings map[[2]int]int

func (s sightings) put(_ context.Context, host, record int) error {
	s[[2]int{host, record}]++
	return nil
}

func (s sightings) get(ctx context.Context, host, record int) error { return s.put(ctx, host, record) }

func (sightings) holders(context.Context, int) ([]int, error) { return []int{0, 1, 2}, nil }

func TestAHostLooksUpOnlyRecordsThatItHasNotSeen(t *testing.T) {
	seen := sightings{}
	sys := recordSystem(seen, minHosts)
	for _, o := range []order{{Kind: write, Count: 50}, {Kind: lookup, Count: 200}} {
		op, err := sys[o.Kind](t.Context(), o.Count)
		if err == nil {
			_, err = inParallel(t.Context(), o.Count, 1, op)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	byStrangers := map[int]int{}
	for pair, times := range seen {
		if times > 1 {
			t.Errorf("host %d saw record %d %d times", pair[0], pair[1], times)
		}
		if pair[0] > 2 {
			byStrangers[pair[1]]++
		}
	}
	for record := range 50 {
		if byStrangers[record] < 4 {
			t.Errorf("record %d was read by %d hosts that do not hold it, want 4", record, byStrangers[record])
		}
	}
}
