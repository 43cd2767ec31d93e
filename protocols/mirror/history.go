package mirror

import (
	"bytes"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/records"
)

const (
	// maxHistoryPages is above what the longest history of a key takes.
	maxHistoryPages = 128
	// maxConflicts bounds a list of them.
	maxConflicts = 10_000
)

// Period is a time in which one state of a record held a key.
type Period struct {
	Record records.Record
	// Until is zero while it lasts.
	From, Until time.Time
	Writer      peer.ID
	// Lost says that it was overwritten from the other side of a partition.
	Lost bool
}

// Interval is a time in which a history may lack changes. Until is zero while that lasts.
type Interval struct{ From, Until time.Time }

// History is what the nearest mirror knows of a key's past.
type History struct {
	Periods []Period // oldest first
	// Begins is from when on the mirror has every change, outside the gaps.
	Begins time.Time
	Gaps   []Interval
}

// timeOf reads a time of a message, where 0 and [index.Never] stand for none.
func timeOf(micros int64) time.Time {
	if micros <= 0 || micros == index.Never {
		return time.Time{}
	}
	return time.UnixMicro(micros).UTC()
}

func intervalsOf(gaps []*Gap) (all []Interval) {
	for _, g := range gaps[:min(len(gaps), maxGaps)] {
		all = append(all, Interval{time.UnixMicro(g.From).UTC(), timeOf(g.To)})
	}
	return all
}

func (s *Service) written() []byte {
	if !s.joined() {
		return nil
	}
	return storage.PackVersions(s.gnls.Written()...)
}

// History asks the nearest mirror which records have held a key. Unless at is zero, it lists only
// those that did at that time.
func (s *Service) History(t *wire.Task, scope string, key records.Key, at time.Time) (h History, err error) {
	req := &HistoryRequest{Scope: scope, Key: key.String(), Written: s.written()}
	if !at.IsZero() {
		req.At = max(at.UnixMicro(), 1)
	}
	place, pages, skip := gnls.Place(scope, key), 0, 0
	err = askPages(t, s, historyMethod, req, historyStagger, func(from wire.Peer, page *HistoryReply) (*HistoryRequest, bool, error) {
		o, genuine := s.opener(from), true
		t.Work(func() {
			for _, p := range page.Periods {
				r, ok := o.open(p.Version)
				if genuine = genuine && ok && r.Places.Has(place); genuine && r.Trusted(s.config.Trust) {
					record, _ := r.Open() // it was checked with the signature
					h.Periods = append(h.Periods, Period{record, timeOf(int64(r.Since())), timeOf(p.Until), r.Writer(), p.Lost})
				}
			}
		})
		if pages, skip = pages+1, skip+len(page.Periods); !genuine || pages > maxHistoryPages {
			return nil, false, errMalformed
		}
		h.Begins, h.Gaps = time.UnixMicro(page.Begins).UTC(), intervalsOf(page.Gaps)
		return &HistoryRequest{Scope: req.Scope, Key: req.Key, At: req.At, Skip: uint32(skip)}, page.More, nil
	})
	return h, err
}

// Conflict is versions that cannot all be right.
type Conflict struct {
	// Address is an IP address that records with different MACs hold. If it is zero, the first
	// record is one's latest version, and the others are edits that were overwritten unseen.
	Address records.Key
	Records []records.Record // one with no keys is a removal
	Writers []peer.ID
}

// Conflicts asks the nearest mirror for those among the records that a filter selects. They are
// complete if that mirror is up to date with every member, and there are not too many.
func (s *Service) Conflicts(t *wire.Task, f gnls.Filter) (conflicts []Conflict, complete bool, err error) {
	req := &ConflictsRequest{Filter: f.Request(), Trust: s.config.Trust, Written: s.written()}
	var last []byte
	complete = true
	err = askPages(t, s, conflictsMethod, req, historyStagger, func(from wire.Peer, page *ConflictsReply) (*ConflictsRequest, bool, error) {
		for _, sent := range page.Conflicts {
			var c Conflict
			rows := slices.DeleteFunc(s.openAll(t, from, sent.Versions), func(r storage.Row) bool { return !r.Trusted(s.config.Trust) })
			if c.Address.UnmarshalText([]byte(sent.Address)) != nil || len(rows) < 2 {
				return nil, false, errMalformed
			}
			for _, r := range rows {
				record, _ := r.Open() // it was checked with the signature
				c.Records, c.Writers = append(c.Records, record), append(c.Writers, r.Writer())
			}
			conflicts = append(conflicts, c)
		}
		if len(page.Next) > 0 && bytes.Compare(page.Next, last) <= 0 {
			return nil, false, errMalformed
		}
		more := len(page.Next) > 0 && len(conflicts) < maxConflicts
		last, complete = page.Next, complete && page.Current && (more || len(page.Next) == 0)
		return &ConflictsRequest{Filter: req.Filter, Trust: req.Trust, From: last}, more, nil
	})
	return conflicts, complete, err
}
