package gnls

import (
	"cmp"
	"errors"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// lookups is the owner's side of a lookup, and of a listing.
type lookups struct{ *node }

// serve answers at once in the usual case: the takeover is finished, and no copy at the
// place is unverified or in the middle of a write.
func (l *lookups) serve(at overlays.ID, req wire.Request[*LookupRequest, *LookupReply]) {
	from, ok := storage.Cursor(req.Body.From)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	if req.Body.Holders {
		req.Reply(l.placement.holdersOf(at))
		return
	}
	if l.answersAlone(at) {
		copies, next, err := l.store.Lookup(at, from)
		if err != nil || !slices.ContainsFunc(copies, func(c storage.LiveRow) bool { return c.Pending }) {
			req.Finish(l.replyOf(at, req.Body, copies, next), err)
			return
		}
	}
	l.env.Go(func(t *wire.Task) { req.Finish(l.readRepair(t, at, req.Body, from)) })
}

// answersAlone reports whether this node's own rows at a place are all that it can get.
func (n *node) answersAlone(at overlays.ID) bool {
	return n.is(at, ranges.Serving...) && n.returns.done()
}

func (l *lookups) replyOf(at overlays.ID, req *LookupRequest, copies []storage.LiveRow, next []byte) *LookupReply {
	reply := &LookupReply{Next: next, Incomplete: l.is(at, ranges.Partial)}
	for _, c := range copies {
		reply.Records = append(reply.Records, c.Envelope)
	}
	if reply.Incomplete {
		for _, id := range l.partial.names() {
			reply.Missing = append(reply.Missing, []byte(id))
		}
	}
	// The asker can see for itself whether a record in the reply is too old.
	name, ok := overlays.IDFrom(req.SeenName)
	if ok && !slices.ContainsFunc(copies, func(c storage.LiveRow) bool { return c.Key.Name() == name }) {
		r, _, _ := l.store.Get(storage.KeyOf(at, name)) // a row that cannot be read is not had
		reply.Behind = r.Stamp.Number < req.SeenVersion
	}
	return reply
}

// readRepair answers after it has made sure of the rows at a place. An owner that cannot
// answer alone asks its heirs. A copy that is unverified, or that no heir with a complete
// copy has, is checked with its home.
func (l *lookups) readRepair(t *wire.Task, at overlays.ID, req *LookupRequest, from storage.Key) (_ *LookupReply, err error) {
	l.returns.awaitConsulted(t)
	heard := heirsAnswer{complete: l.is(at, ranges.Authoritative)}
	serving := l.is(at, ranges.Serving...)
	if !l.answersAlone(at) {
		if heard, err = l.askHeirs(t, at, at[:]); err != nil {
			return nil, err
		}
	}
	copies, _, err := l.store.Lookup(at, from)
	copies = slices.DeleteFunc(copies, func(c storage.LiveRow) bool { return !c.Pending && (serving || heard.confirmed[c.Version]) })
	incomplete, hidden := !heard.complete, map[storage.Version]bool{} // has each row that is checked
	t.Each(len(copies), sendWidth, func(t *wire.Task, i int) {
		r, found, failed := l.store.Get(copies[i].Key)
		if found {
			failed = l.outbox.checkWithHome(t, r)
		}
		hidden[r.Version()] = false
		switch {
		case errors.Is(failed, errUnsure):
			incomplete = true
		case errors.Is(failed, wire.ErrRefused):
			// Asking again would not cure a refusal, as from a full disk. Leave the copy
			// out, unless it is the home's own and so the latest.
			incomplete, hidden[r.Version()] = true, !r.IsHome() || !heard.complete
		default:
			err = cmp.Or(err, failed)
		}
	})
	if err != nil || !l.owned.Contains(at) {
		return nil, cmp.Or(err, errMoved)
	}
	copies, next, err := l.store.Lookup(at, from)
	for _, c := range copies {
		if _, checked := hidden[c.Version]; c.Pending && !c.AtHome && !checked && !incomplete {
			return nil, errMoved // it came in while we were checking the others, so the asker must ask again
		}
	}
	reply := l.replyOf(at, req, slices.DeleteFunc(copies, func(c storage.LiveRow) bool { return hidden[c.Version] }), next)
	reply.Incomplete, reply.FromReplica = reply.Incomplete || incomplete, heard.fetched
	return reply, err
}

// heirsAnswer is what an owner that cannot answer alone has learnt about one place.
type heirsAnswer struct {
	complete  bool                     // the owner now has all that belongs there
	confirmed map[storage.Version]bool // the rows that an heir with a complete copy has
	fetched   bool                     // an heir had a row that the owner lacked
}

// askHeirs copies the rows at a place, or with one row key, from the heirs and from the
// members that have just returned.
func (l *lookups) askHeirs(t *wire.Task, at overlays.ID, prefix []byte) (_ heirsAnswer, err error) {
	heard := heirsAnswer{complete: l.is(at, ranges.Promoting, ranges.Authoritative), confirmed: map[storage.Version]bool{}}
	heirs := l.heirs(only(at))
	for _, p := range l.returns.toCompare {
		heirs = addHeir(heirs, p, only(at))
	}
	t.All(len(heirs), func(t *wire.Task, i int) {
		reply, failed := peekMethod.Call(t, l.env, heirs[i].peer, &PeekRequest{Prefix: prefix})
		if failed != nil {
			if !wire.Gone(failed) {
				err = cmp.Or(err, failed)
			}
			return
		}
		rows := slices.DeleteFunc(l.verifier.genuineRows(t, reply.Copies), func(r storage.Row) bool { return r.Place != at })
		for i, r := range rows {
			if reply.Whole {
				heard.confirmed[r.Version()] = true
			} else {
				rows[i] = r.Unverified()
			}
		}
		rows, failed = l.store.WantedRows(t, rows)
		heard.complete, heard.fetched = heard.complete || reply.Whole, heard.fetched || len(rows) > 0
		failed = cmp.Or(failed, l.antiEntropy.adopt(t, rows))
		err = cmp.Or(err, failed)
	})
	heard.complete = heard.complete || l.is(at, ranges.Authoritative)
	return heard, err
}

func (l *lookups) servePeek(req wire.Request[*PeekRequest, *PeekReply]) {
	prefix := req.Body.Prefix
	if len(prefix) != storage.IDLen && len(prefix) != storage.KeyLen {
		req.Fail(errMalformed)
		return
	}
	rows, all, err := l.store.WithPrefix(prefix)
	req.Finish(&PeekReply{Copies: copiesOf(rows), Whole: all && l.returns.consulted() && l.is(overlays.ID(prefix), ranges.Complete...)}, err)
}
