package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost"
)

const (
	// Each of soakUsers has soakRecords of its own, and rewrites and reads one in every
	// soakPeriod. So the amount of data stays constant.
	soakUsers   = 8
	soakRecords = 64
	soakPeriod  = 200 * time.Millisecond
	// soakSteps is the number of departures. A sample is taken between each two.
	soakSteps = 120
	// flatWithin bounds the last quarter's resource use over the second quarter's. The
	// first quarter is left out, since caches are still filling.
	flatWithin = 1.1
)

// soaking is a network under load and churn. Half of its nodes stay throughout,
// so that what they leak adds up. The others, the guests, come and go.
type soaking struct {
	*cluster
	guests []*guest

	operations, unavailable atomic.Int64
}

type guest struct {
	dir      string
	identity crypto.PrivKey
	host     host.Host
	node     *waypost.Node
}

type soakSample struct {
	Minute      float64 `json:"minute"`
	Operations  int64   `json:"operations"`
	Unavailable int64   `json:"unavailable"`
	Goroutines  int     `json:"goroutines"`
	Descriptors int     `json:"descriptors"`
	Heap        float64 `json:"heap_mib"`
}

// drift is the median of the last quarter's samples over that of the second's.
type drift struct {
	Departures  int     `json:"departures"`
	Goroutines  float64 `json:"goroutines"`
	Descriptors float64 `json:"descriptors"`
	Heap        float64 `json:"heap"`
	Flat        bool    `json:"flat"`
}

func soak(ctx context.Context, s settings, p printer) error {
	s.Hosts = cmp.Or(s.Hosts, 16)
	if s.Profile != "" {
		runtime.MemProfileRate = 8 << 10 // the default is too coarse to show a slow leak
	}
	k := &soaking{cluster: newCluster(s.Dir), guests: make([]*guest, s.Hosts/2)}
	defer k.close()
	if err := k.grow(ctx, make([]host.Host, s.Hosts-len(k.guests))...); err != nil {
		return err
	}
	for i := range k.guests {
		k.guests[i] = new(guest)
		if err := k.admit(ctx, k.guests[i]); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	loading, stopLoad := context.WithCancel(ctx)
	defer stopLoad()
	a, err := k.audience(ctx)
	if err != nil {
		return err
	}
	for user := range soakUsers {
		group.Go(func() error { return k.load(loading, k.user(user)) })
	}
	group.Go(func() error { return k.load(loading, a.broadcast) })
	var samples []soakSample
	group.Go(func() (err error) {
		defer stopLoad()
		samples, err = k.churn(ctx, cmp.Or(s.Duration, 20*time.Minute), s.Profile)
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return reportSoak(p, samples)
}

// load does numbered steps until ctx ends. Being unavailable is counted, and any
// other error is a wrong answer.
func (k *soaking) load(ctx context.Context, step operation) error {
	for n := 0; pause(ctx, soakPeriod) == nil; n++ {
		limited, cancel := context.WithTimeout(ctx, roundLimit)
		err := step(limited, n)
		cancel()
		k.operations.Add(1)
		switch {
		case err == nil || ctx.Err() != nil:
		case errors.Is(err, waypost.ErrUnavailable):
			k.unavailable.Add(1)
			progress("%v", err)
		default:
			return err
		}
	}
	return nil
}

// user rewrites its records in turn, and reads each back just before its next
// write, by when its holders may have changed.
func (k *soaking) user(user int) operation {
	stored := map[int]int{} // the payload that each record was last acknowledged with
	anyNode := func() *waypost.Node { return k.nodes[rand.IntN(len(k.nodes))] }
	return func(ctx context.Context, step int) error {
		n, version := user*soakRecords+step/2%soakRecords, step
		if want, ok := stored[n]; step%2 == 0 && ok {
			return getRecord(ctx, anyNode(), n, want)
		}
		record := recordOf(n)
		record.Attrs[payloadAttr] = string(payload(version))
		delete(stored, n)
		err := putRecord(ctx, anyNode(), record)
		if err == nil {
			stored[n] = version
		}
		return err
	}
}

// churn replaces one guest at each step. Guests take turns to leave gracefully or be
// cut off, and to come back as themselves or as new nodes with empty disks.
func (k *soaking) churn(ctx context.Context, duration time.Duration, profiles string) (samples []soakSample, err error) {
	for step, began := 0, time.Now(); time.Since(began) < duration || step < 4; step++ {
		g := k.guests[rand.IntN(len(k.guests))]
		if err := g.depart(step%2 == 0, step%4 < 2); err != nil {
			return nil, err
		}
		if err := k.admit(ctx, g); err != nil {
			return nil, err
		}
		if err := pause(ctx, time.Until(began.Add(time.Duration(step+1)*duration/soakSteps))); err != nil {
			return nil, err
		}
		f, err := measureFootprint()
		if err == nil && step%10 == 9 {
			err = writeHeapProfile(profiles, fmt.Sprint("soak.", step+1))
		}
		if err != nil {
			return nil, err
		}
		samples = append(samples, soakSample{
			hundredths(time.Since(began).Minutes()), k.operations.Load(), k.unavailable.Load(), f.Goroutines, f.Descriptors, mebibytes(f.Heap),
		})
		progress("%+v", samples[step])
	}
	return samples, nil
}

func (k *soaking) admit(ctx context.Context, g *guest) (err error) {
	if g.identity == nil {
		if g.identity, _, err = crypto.GenerateEd25519Key(nil); err != nil {
			return err
		}
		if g.dir, err = os.MkdirTemp(k.dir, "guest-"); err != nil {
			return err
		}
	}
	if g.host, err = newHost(libp2p.Identity(g.identity)); err != nil {
		return err
	}
	g.node, err = k.start(ctx, waypost.Config{Host: g.host, DataDir: g.dir})
	return err
}

func (g *guest) depart(cutOff, forGood bool) (err error) {
	if cutOff {
		err = g.host.Close() // to the others, this is a crash
	}
	err = errors.Join(err, g.node.Close(), g.host.Close())
	if g.node = nil; forGood {
		g.identity = nil
		err = errors.Join(err, os.RemoveAll(g.dir))
	}
	return err
}

func (k *soaking) close() {
	for _, g := range k.guests {
		if g != nil && g.node != nil {
			_ = g.depart(false, true)
		}
	}
	k.cluster.close()
}

func reportSoak(p printer, samples []soakSample) error {
	var quarters [4]soakSample
	for q := range quarters {
		var goroutines, descriptors []int
		var heap []float64
		for _, s := range samples[q*len(samples)/4 : (q+1)*len(samples)/4] {
			quarters[q] = s
			goroutines, descriptors, heap = append(goroutines, s.Goroutines), append(descriptors, s.Descriptors), append(heap, s.Heap)
		}
		quarters[q].Goroutines, quarters[q].Descriptors = quantile(goroutines, 0.5), quantile(descriptors, 0.5)
		quarters[q].Heap = quantile(heap, 0.5)
	}
	if err := table(p, quarters[:]...); err != nil {
		return err
	}
	from, to := quarters[1], quarters[3]
	d := drift{
		Departures: len(samples), Goroutines: hundredths(float64(to.Goroutines) / float64(from.Goroutines)),
		Descriptors: hundredths(float64(to.Descriptors) / float64(from.Descriptors)), Heap: hundredths(to.Heap / from.Heap),
	}
	d.Flat = max(d.Goroutines, d.Descriptors, d.Heap) <= flatWithin
	if err := summary(p, "drift", d); err != nil || d.Flat {
		return err
	}
	return fmt.Errorf("the last quarter holds more than %v times what the second did", flatWithin)
}
