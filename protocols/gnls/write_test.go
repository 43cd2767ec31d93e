package gnls_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// small returns a settled network on Chord.
func small(t *testing.T, nodes int, replicas uint32) *cluster {
	t.Helper()
	c := newCluster(t, 1, "chord", replicas)
	c.grow(nodes)
	return c
}

func TestWriteIsOnEveryReplicaOfEveryKeyWhenAcknowledged(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		for i, size := range []int{1, 2, 3, 9} {
			c.grow(size - len(c.nodes))
			d, want := device(i), min(size, 3)
			if receipt := c.put(c.any(), d); receipt.Copies != 3*want || receipt.ID != d.Keys[0].String() {
				t.Errorf("%d nodes: the receipt is %+v, want %d copies", size, receipt, 3*want)
			}
			for _, k := range d.Keys {
				if got := len(c.holders(k)); got != want {
					t.Errorf("%d nodes: %d hold %s, want %d", size, got, k, want)
				}
			}
			c.expect(1, d.Keys...)
		}
	})
}

func TestDroppedKeyFindsNothingAndItsTombstoneIsSmall(t *testing.T) {
	c := small(t, 8, 3)
	d := device(1)
	d.Attrs = map[string]string{"notes": strings.Repeat("x", 10_000)}
	c.put(c.any(), d)
	old := d.Keys[1]
	d.Keys[1] = key("ip:10.9.9.9")
	c.put(c.any(), d)
	c.expect(0, old)
	c.expect(1, d.Keys...)
	for _, n := range c.holders(old) {
		for _, s := range c.stored(n) {
			if s.Place == gnls.Place("", old) && (s.Live || s.Size > 400) {
				t.Errorf("node %d keeps %d bytes under the old key, live: %v", n.Index, s.Size, s.Live)
			}
		}
	}
}

func TestRecordsThatShareAKeyStayApart(t *testing.T) {
	c := small(t, 4, 3)
	d := device(1)
	c.put(c.any(), d)
	c.put(c.any(), records.Record{Keys: d.Keys, Source: "leases"})
	c.put(c.any(), records.Record{Keys: d.Keys, ID: "printer"})
	c.put(c.any(), records.Record{Keys: d.Keys, Scope: "other-site"})
	c.expect(3, d.Keys...)
	c.remove(c.any(), "printer")
	c.expect(2, d.Keys...)
}

func TestOneKeyFindsMoreRecordsThanFitInAMessage(t *testing.T) {
	c := small(t, 3, 3)
	shared := key("gps:50.0,14.0")
	for i := range 40 {
		c.put(c.any(), records.Record{Keys: append(device(i).Keys[:1], shared), Attrs: map[string]string{"pad": strings.Repeat("x", 50_000)}})
	}
	c.grow(3)
	c.expect(40, shared)
}

func TestSlowClockLosesNothing(t *testing.T) {
	c := small(t, 4, 3)
	slow := c.nodes[1]
	slow.Skew = -time.Hour
	c.restart(slow)
	c.settle()
	d := device(1)
	first := c.put(c.nodes[0], d)
	d.Attrs = map[string]string{"by": "slow"}
	if second := c.put(slow, d); second.Version <= first.Version {
		t.Errorf("the later write has version %d, below %d", second.Version, first.Version)
	}
	if got := c.get(c.nodes[2], d.Keys[2]).Records[0].Attrs["by"]; got != "slow" {
		t.Errorf("the later write was lost: by = %q", got)
	}
}

func TestForgedAndFutureRecordsAreRefusedWhicheverWayTheyCome(t *testing.T) {
	c := small(t, 4, 3)
	n := c.any()
	sign := func(version time.Time, attrs map[string]string) signed.Record {
		d, _ := device(1).Normalize()
		d.Version, d.Attrs = uint64(version.UnixMicro()), attrs
		r, err := signed.Sign(publisher(2), "", d)
		if err != nil {
			t.Fatal(err)
		}
		return r
	}
	stolen := sign(c.Now(), nil)
	stolen.Envelope.Head = []byte(strings.Replace(string(stolen.Envelope.Head), "10.0.0.1", "10.0.0.2", 1))
	edited := sign(c.Now(), map[string]string{"room": "1"})
	edited.Envelope.Attrs = sign(c.Now(), map[string]string{"room": "2"}).Envelope.Attrs

	for cause, bad := range map[string][]signed.Record{"signature": {stolen, edited}, "ahead": {sign(c.Now().Add(100*time.Hour), nil)}} {
		for _, r := range bad {
			for way, send := range n.Records.Ways(r) {
				if err := c.try(n, send); !errors.Is(err, wire.ErrRefused) || !strings.Contains(err.Error(), cause) {
					t.Errorf("%s: got %v, want a refusal that says %q", way, err, cause)
				}
			}
		}
	}
	c.expect(0, device(1).Keys...)

	owner := c.owner(device(1).Keys[0])
	c.do(owner, func(t *wire.Task) error { return owner.Records.Plant(t, stolen) })
	if a := c.get(n, device(1).Keys[0]); len(a.Records) > 0 {
		t.Errorf("a forgery that its owner serves is shown: %+v", a.Records)
	}
}

func TestOnlyItsPublisherChangesARecordAndTrustLimitsAnswers(t *testing.T) {
	c := small(t, 2, 3)
	c.config.Publisher = publisher(2)
	c.grow(1)
	d := device(1)
	c.put(c.nodes[0], d)
	c.remove(c.nodes[2], d.Keys[0].String())
	c.expect(1, d.Keys...)
	c.put(c.nodes[2], d)
	c.expect(2, d.Keys...)

	trusted := c.get(c.nodes[0], d.Keys[0]).Records[0].Publisher
	c.config.Trust = []string{trusted}
	c.grow(1)
	if a := c.get(c.nodes[3], d.Keys[1]); len(a.Records) != 1 || a.Records[0].Publisher != trusted {
		t.Errorf("a node that trusts one publisher shows %+v", a.Records)
	}
}

func TestExpiryActsAsRemoval(t *testing.T) {
	c := small(t, 5, 3)
	lease, static := device(1), device(2)
	lease.Expires = c.Now().Add(time.Minute)
	c.put(c.any(), lease)
	c.put(c.any(), static)

	// A node that is away keeps a version that never expires.
	away := c.owner(static.Keys[1])
	crash(away)
	static.Expires = lease.Expires
	c.put(c.any(), static)
	c.expect(1, lease.Keys[1], static.Keys[1])

	c.RunFor(time.Hour)
	c.restart(away)
	c.settle()
	c.expect(0, slices.Concat(lease.Keys, static.Keys)...)
	c.RunFor(time.Hour)
	if left := c.holders(lease.Keys[1]); len(left) > 0 {
		t.Errorf("%d nodes still store a record that was only ever a lease", len(left))
	}
}

func TestAnotherNodeFinishesAWriteThatACrashInterrupted(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.grow(16)
		d := c.apart()
		home, old := c.owner(d.Keys[0]), d.Keys[1]
		d.Keys[1] = key("ip:10.9.9.9")

		// The home, which is also the writer, dies as it starts to tell the other keys.
		telling := false
		c.Sent = func(from, _ *sim.Host, f wire.Frame) {
			telling = telling || from == home.Host && f.Name() == "gnls.place"
		}
		c.Blocked = func(from, _ *sim.Host) bool { return telling && from == home.Host }
		home.Go(func(t *wire.Task) { _, _ = home.Records.Put(t, d) })
		if !c.RunUntil(limit, func() bool { return telling }) {
			t.Fatal("the home tells nobody")
		}
		crash(home)
		c.settle()
		c.expect(0, old)
		c.expect(1, d.Keys...)
	})
}

type fillable struct {
	store.Store
	full *bool
}

func (f fillable) Update(write func(store.Tx) error) error {
	if *f.full {
		return store.ErrFull
	}
	return f.Store.Update(write)
}

func TestFullDiskFailsTheWriteAndSaysSo(t *testing.T) {
	c, full := small(t, 2, 3), false
	c.newStore = func() store.Store { return fillable{store.NewMemory(), &full} }
	c.grow(1)
	c.put(c.any(), device(1))
	c.settle()
	full = true
	err := c.try(c.nodes[0], func(t *wire.Task) error {
		_, err := c.nodes[0].Records.Put(t, device(2))
		return err
	})
	if !errors.Is(err, wire.ErrRefused) || !strings.Contains(err.Error(), "disk is full") || !strings.Contains(err.Error(), c.nodes[2].ID.String()) {
		t.Fatalf("got %v, want a refusal that names the full disk and its node", err)
	}
	c.expect(1, device(1).Keys...)
	full = false
	c.put(c.any(), device(2))
	c.expect(1, device(2).Keys...)
}

func TestWriteReachesANodeThatTheOwnerKnowsOnlyByItsLease(t *testing.T) {
	c := small(t, 3, 3)
	joiner := c.add()
	ring := c.ring()
	at := func(i int) *node { return ring[(slices.Index(ring, joiner)+i)%len(ring)] }
	next, owner, previous := at(1), at(2), at(3)
	crash(previous)       // through which the owner would hear of the joiner
	c.RunFor(time.Second) // in which the joiner gives it a lease
	crash(next)
	r := c.recordOn(owner)
	c.put(owner, r)
	if heirs := owner.Overlay.Shards(2)[0].Heirs; len(heirs) > 0 {
		t.Fatalf("the owner's overlay knows %d heirs, want none", len(heirs))
	}
	if !slices.Contains(c.holders(r.Keys[0]), joiner) {
		t.Error("the write was acknowledged on one node, though the owner knew of another")
	}
}
