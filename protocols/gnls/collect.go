package gnls

import (
	"cmp"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// collectWidth is how many nodes are collected from at a time.
const collectWidth = 8

var errUnanswered = errors.New("some nodes did not answer")

// collector restores places of which no replica survives, from the copies that the
// same records have under their other keys.
type collector struct{ *node }

// collectAll is collect, but also accounts for every member that may hold the places. A
// broadcast misses one that is leaving, or is in another part of a split overlay, so it asks
// those itself. Those that it cannot reach are waited for.
func (c *collector) collectAll(t *wire.Task, places func() overlays.Set) error {
	near, err := c.rollCall(t, places())
	if err != nil {
		return err
	}
	c.partial.waitFor(near.Missing...)
	return c.collect(t, places, near.Present...)
}

// collect asks every node once whether it has a copy of a record that belongs in some places,
// and then fetches from those that do, and from the required ones. The places may shrink meanwhile.
func (c *collector) collect(t *wire.Task, places func() overlays.Set, required ...wire.Peer) error {
	payload, err := proto.Marshal(&Spans{Spans: places().Spans()})
	if err != nil {
		return err
	}
	var peers []wire.Peer
	starts := map[peer.ID]storage.Key{}
	result := c.tree.Ask(t, broadcast.Query{Kind: collectQuery, Range: overlays.Everything(), Payload: payload}, func(p wire.Peer, answer []byte) {
		if from, ok := storage.Cursor(answer); ok {
			peers, starts[p.ID] = append(peers, p), from
		}
	})
	for _, p := range required {
		if !hasPeer(peers, p.ID) {
			peers = append(peers, p)
		}
	}
	t.Each(len(peers), collectWidth, func(t *wire.Task, i int) {
		p := peers[i]
		failed := storage.Pages(starts[p.ID], func(from storage.Key) ([]byte, error) {
			if len(places()) == 0 {
				return nil, nil
			}
			reply, err := collectMethod.Call(t, c.env, p, &CollectRequest{Spans: places().Spans(), From: from[:]})
			if err != nil {
				return nil, err
			}
			var found []storage.Row
			for _, sent := range reply.Copies {
				if r, err := rowFrom(sent); err == nil {
					found = append(found, r)
				}
			}
			return reply.Next, c.restore(t, places(), found)
		})
		if !wire.Gone(failed) {
			err = cmp.Or(err, failed)
		} else if hasPeer(required, p.ID) {
			c.partial.waitFor(p)
		}
	})
	if !result.Complete {
		return cmp.Or(err, errUnanswered)
	}
	return err
}

// collectFromMirror is the last step before a rebuilt range calls a miss final. It is left out
// while members are missing, since the mirror then answers for them without the cost of copies.
func (c *collector) collectFromMirror(t *wire.Task, places overlays.Set) {
	if len(places) == 0 {
		return
	}
	// A mirror that cannot be asked now hands its records in when it next compares.
	if err := c.config.Mirrors.Collect(t, places, func(rows []storage.Row) error { return c.restore(t, places, rows) }); err != nil {
		log.Infof("no records were collected from a mirror: %v", err)
	}
}

// restore stores each copy at those of its record's places that are within a set. A
// copy may be one whose tombstone was lost, so the new rows are unverified.
func (c *collector) restore(t *wire.Task, within overlays.Set, copies []storage.Row) error {
	var rows []storage.Row
	for _, r := range copies {
		for _, at := range r.Targets() {
			if r.Full() && within.Contains(at) {
				rows = append(rows, r.At(at).Unverified())
			}
		}
	}
	rows, err := c.store.WantedRows(t, rows)
	if err != nil {
		return err
	}
	return c.antiEntropy.adopt(t, c.verifier.keepGenuine(t, rows))
}

// belongingIn selects the copies, under any key, of the records that belong within some places.
func belongingIn(places overlays.Set) storage.Query {
	return storage.Query{Within: everywhere(), Test: func(r storage.Row) bool {
		return r.Full() && slices.ContainsFunc(r.Targets(), places.Contains)
	}}
}

// answer names the first row worth collecting, if there is one.
func (c *collector) answer(t *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
	var query Spans
	err := proto.Unmarshal(payload, &query)
	within, ok := overlays.SetFrom(query.Spans)
	if err != nil || !ok {
		return nil, errMalformed
	}
	_, first, err := c.store.Select(t, belongingIn(within), storage.Key{}, 0)
	return first, err
}

func (c *collector) serve(t *wire.Task, req *CollectRequest) (*Copies, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := storage.Cursor(req.From)
	if !okSpans || !okFrom {
		return nil, errMalformed
	}
	rows, next, err := c.store.Select(t, belongingIn(within), from, storage.PageBytes)
	return &Copies{Copies: copiesOf(rows), Next: next}, err
}
