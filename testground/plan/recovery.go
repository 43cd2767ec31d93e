package main

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

func declareRecovery(s *settings, params *flag.FlagSet) {
	params.IntVar(&s.count, "records", 20, "records of three keys, which every instance reads")
	s.replicas = 1
}

// playRecovery crashes the node that holds the only copy under a record's IP
// address. Every other node must find every record by its address afterwards.
func playRecovery(ctx context.Context, in *instance) error {
	devices := make([]records.Record, in.count)
	for i := range devices {
		var err error
		if devices[i], err = device(i); err != nil {
			return err
		}
		if i%in.env.instances+1 != in.seq {
			continue
		}
		if _, err := in.node.Put(ctx, devices[i]); err != nil {
			return fmt.Errorf("storing %s: %w", devices[i].ID, err)
		}
	}
	if err := in.meet(ctx, "stored"); err != nil {
		return err
	}
	if err := in.read(ctx, "before", devices); err != nil {
		return err
	}
	victim := in.owners()(devices[0].Keys[0])
	if err := in.crash(ctx, func(m member) bool { return m.Peer == victim }); err != nil || in.node == nil {
		return err
	}
	began := time.Now()
	if err := in.read(ctx, "after", devices); err != nil {
		return err
	}
	in.metrics.point("recovery_ms", millisecondsSince(began))
	return nil
}

// device returns a record whose first key is its IP address.
func device(i int) (records.Record, error) {
	a, b, c := byte(i>>16), byte(i>>8), byte(i)
	record := records.Record{ID: fmt.Sprint("device-", i)}
	for _, text := range []string{
		fmt.Sprintf("ip:10.%d.%d.%d", a, b, c),
		fmt.Sprintf("mac:02:00:00:%02x:%02x:%02x", a, b, c),
		fmt.Sprintf("dns:device-%d.example", i),
	} {
		key, err := records.ParseKey(text)
		if err != nil {
			return record, err
		}
		record.Keys = append(record.Keys, key)
	}
	return record, nil
}

// read asks again while the network cannot tell. "Not found" is a wrong answer.
func (in *instance) read(ctx context.Context, name string, devices []records.Record) error {
	var times []float64
	for _, want := range devices {
		began, key := time.Now(), want.Keys[0]
		var answer waypost.Answer
		_, err := in.retryUnavailable(ctx, func() (err error) { answer, err = in.node.Get(ctx, waypost.Query{Key: key}); return err })
		if err != nil {
			return fmt.Errorf("wrong answer for %s: %w", key, err)
		}
		if got := answer.Records; len(got) != 1 || got[0].ID != want.ID || !slices.Equal(got[0].Values(records.MAC), want.Values(records.MAC)) {
			return fmt.Errorf("wrong answer for %s: got %v, want %v", key, got, want)
		}
		times = append(times, millisecondsSince(began))
	}
	in.metrics.spread(name+"_get_ms", times)
	return nil
}
