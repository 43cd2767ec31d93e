package gnls

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/records"
)

// maxAhead is how far a version may be ahead of this node's clock. It leaves room
// for a clock that is set to the wrong time zone, and keeps a writer from putting
// a record out of everyone's reach.
const maxAhead = 48 * time.Hour

type digest = [sha256.Size]byte

func (r record) digest() digest {
	buf := make([]byte, 0, 512) // stays on the stack
	return sha256.Sum256(append(append(buf, r.Envelope.Signature...), r.Envelope.Head...))
}

// verdict is what verify found of a record.
type verdict struct {
	err  error
	read *records.Record // nil if there was no need to read it
}

// verify checks signatures beside the owner. A record comes to a node once for
// each key that it replicates, so a good signature is remembered for a while.
func (s *Service) verify(t *wire.Task, count int, at func(int) record) []verdict {
	type check struct {
		digest   digest
		record   signed.Record
		from, to int // the records that it is for
		read     records.Record
		err      error
	}
	var checks []check
	for i := range count {
		r := at(i)
		d := r.digest()
		if last := len(checks) - 1; last >= 0 && checks[last].to == i && checks[last].digest == d {
			checks[last].to++
		} else if _, known := s.verified.get(d); !known {
			checks = append(checks, check{digest: d, record: r.Record, from: i, to: i + 1})
		}
	}
	verdicts := make([]verdict, count)
	if len(checks) == 0 {
		return verdicts
	}
	t.Work(func() {
		for i := range checks {
			checks[i].read, checks[i].err = checks[i].record.Verify()
		}
	})
	for i := range checks {
		c := &checks[i]
		if c.err == nil {
			s.verified.put(c.digest, struct{}{})
			verdicts[c.from].read = &c.read
			continue
		}
		for j := c.from; j < c.to; j++ {
			verdicts[j].err = wire.Refuse(fmt.Sprintf("record %q is refused: %v", c.record.Head.Id, c.err))
		}
	}
	return verdicts
}

// admit returns the first reason not to store the entries.
func (s *Service) admit(t *wire.Task, entries ...entry) error {
	for i, v := range s.verify(t, len(entries), func(i int) record { return entries[i].record }) {
		if err := cmp.Or(v.err, s.timely(entries[i].record)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) timely(r record) error {
	now := s.env.Now()
	if r.stamp.version <= uint64(max(now.Add(maxAhead).UnixMicro(), 0)) {
		return nil
	}
	return wire.Refuse(fmt.Sprintf("record %q is refused: its version is more than %.0f hours ahead of node %s, where it is %s. Check both clocks",
		r.Head.Id, maxAhead.Hours(), s.env.Self(), now.UTC().Format(time.RFC3339)))
}

// genuine reads a peer's copies, and leaves out any that are malformed or forged,
// so that one bad copy cannot hold up a whole range.
func (s *Service) genuine(t *wire.Task, copies []*Copy) []entry {
	var entries []entry
	for _, c := range copies {
		if e, err := entryFrom(c); err == nil {
			entries = append(entries, e)
		} else {
			log.Warnf("dropped a peer's copy: %v", err)
		}
	}
	return s.sound(t, entries)
}

func (s *Service) sound(t *wire.Task, entries []entry) []entry {
	var sound []entry
	for i, v := range s.verify(t, len(entries), func(i int) record { return entries[i].record }) {
		if v.err == nil {
			sound = append(sound, entries[i])
		} else {
			log.Warnf("dropped a peer's copy: %v", v.err)
		}
	}
	return sound
}
