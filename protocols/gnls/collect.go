package gnls

import (
	"cmp"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
)

// collectWidth is how many nodes are collected from at a time.
const collectWidth = 8

var errUnanswered = errors.New("some nodes did not answer")

// collector restores places of which no replica survives, from the copies that the
// same records have under their other keys.
type collector struct{ *node }

func newCollector(n *node) *collector {
	c := &collector{n}
	n.tree.Serve(collectQuery, c.answer)
	serve(n, collectMethod, c.serve)
	return c
}

// collect asks every node once whether it has a copy of a record that belongs in some
// places, and then fetches from those that do. The places may shrink meanwhile.
func (c *collector) collect(t *wire.Task, places func() overlays.Set) error {
	payload, err := proto.Marshal(&Spans{Spans: places().Spans()})
	if err != nil {
		return err
	}
	var peers []wire.Peer
	var starts []storage.Key
	result := c.tree.Ask(t, broadcast.Query{Kind: collectQuery, Range: overlays.Everything(), Payload: payload}, func(p wire.Peer, answer []byte) {
		if from, ok := storage.Cursor(answer); ok {
			peers, starts = append(peers, p), append(starts, from)
		}
	})
	t.Each(len(peers), collectWidth, func(t *wire.Task, i int) {
		failed := storage.Pages(starts[i], func(from storage.Key) ([]byte, error) {
			if len(places()) == 0 {
				return nil, nil
			}
			reply, err := collectMethod.Call(t, c.env, peers[i], &CollectRequest{Spans: places().Spans(), From: from[:]})
			if err != nil {
				return nil, err
			}
			return reply.Next, c.restore(t, places(), reply.Copies)
		})
		if !wire.Gone(failed) {
			err = cmp.Or(err, failed)
		}
	})
	if !result.Complete {
		return cmp.Or(err, errUnanswered)
	}
	return err
}

// restore stores each copy at those of its record's places that are within a set. A
// copy may be one whose tombstone was lost, so the new rows are unverified.
func (c *collector) restore(t *wire.Task, within overlays.Set, copies []*Copy) error {
	var rows []storage.Row
	for _, found := range copies {
		if r, err := rowFrom(found); err == nil && r.Full() {
			for _, at := range r.Targets() {
				if within.Contains(at) {
					rows = append(rows, r.At(at).Unverified())
				}
			}
		}
	}
	rows, err := c.store.Useful(t, rows)
	if err != nil {
		return err
	}
	return c.antiEntropy.adopt(t, c.verifier.keepGenuine(t, rows), "")
}

// belonging reads this node's copies, under any key, of the records that belong within
// some places and pass a test. It stops once it has a budget of bytes.
func (c *collector) belonging(t *wire.Task, within overlays.Set, from storage.Key, budget int, test func(storage.Row) bool) (rows []storage.Row, next []byte, err error) {
	next, err = c.store.Scan(t, everywhere(), from, func(h storage.Header) (bool, error) {
		r, err := h.Row()
		if err == nil && r.Full() && slices.ContainsFunc(r.Targets(), within.Contains) && (test == nil || test(r)) {
			rows, budget = append(rows, r), budget-r.Size()
		}
		return budget <= 0, err
	})
	return rows, next, err
}

// answer names the first row worth collecting, if there is one.
func (c *collector) answer(t *wire.Task, _ wire.Peer, payload []byte) (answer []byte, err error) {
	var query Spans
	err = proto.Unmarshal(payload, &query)
	within, ok := overlays.SetFrom(query.Spans)
	if err != nil || !ok {
		return nil, errMalformed
	}
	err = storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		rows, next, err := c.belonging(t, within, from, 1, nil)
		if len(rows) > 0 {
			answer, next = storage.PackKeys(rows[0].Key()), nil
		}
		return next, err
	})
	return answer, err
}

func (c *collector) serve(t *wire.Task, req *CollectRequest) (*Copies, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := storage.Cursor(req.From)
	if !okSpans || !okFrom {
		return nil, errMalformed
	}
	rows, next, err := c.belonging(t, within, from, storage.PageBytes, nil)
	return &Copies{Copies: copiesOf(rows), Next: next}, err
}
