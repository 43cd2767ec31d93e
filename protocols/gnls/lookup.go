package gnls

import (
	"cmp"
	"errors"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
)

// lookups is the owner's side of a lookup, and of a listing.
type lookups struct{ *node }

// serve answers at once in the usual case: the owner is authoritative, and no copy at
// the place is unverified or in the middle of a write.
func (l *lookups) serve(at overlays.ID, req wire.Request[*LookupRequest, *LookupReply]) {
	from, ok := storage.Cursor(req.Body.From)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	if l.is(at, ranges.Authoritative) {
		copies, next, err := l.store.Lookup(at, from)
		if err != nil || !slices.ContainsFunc(copies, func(c storage.Copy) bool { return c.Pending }) {
			req.Finish(lookupReplyOf(copies, next), err)
			return
		}
	}
	l.env.Go(func(t *wire.Task) { req.Finish(l.readRepair(t, at, from)) })
}

func lookupReplyOf(copies []storage.Copy, next []byte) *LookupReply {
	reply := &LookupReply{Next: next}
	for _, c := range copies {
		reply.Records = append(reply.Records, c.Envelope)
	}
	return reply
}

// readRepair answers after it has made sure of the rows at a place. An owner that is not
// authoritative asks its heirs. Each copy that is still in doubt is checked with its home.
func (l *lookups) readRepair(t *wire.Task, at overlays.ID, from storage.Key) (_ *LookupReply, err error) {
	heard := heirsAnswer{complete: true}
	authoritative := l.is(at, ranges.Authoritative)
	if !authoritative {
		if heard, err = l.askHeirs(t, at, at[:]); err != nil {
			return nil, err
		}
	}
	copies, _, err := l.store.Lookup(at, from)
	copies = slices.DeleteFunc(copies, func(c storage.Copy) bool { return !c.Pending && (authoritative || heard.confirmed[c.Version]) })
	unchecked := map[storage.Version]bool{}
	t.Each(len(copies), sendWidth, func(t *wire.Task, i int) {
		r, found, failed := l.store.Get(copies[i].Key)
		if found {
			failed = l.outbox.checkWithHome(t, r)
		}
		// The asker tries again after a failure, but that would not cure a refusal, as from a
		// full disk. The copy is then left out, unless it is the home's own and so the latest.
		if errors.Is(failed, wire.ErrRefused) {
			unchecked[r.Version()] = !r.IsHome() || !heard.complete
		} else {
			err = cmp.Or(err, failed)
		}
	})
	if err != nil || !l.owned.Contains(at) {
		return nil, cmp.Or(err, errMoved)
	}
	copies, next, err := l.store.Lookup(at, from)
	reply := lookupReplyOf(slices.DeleteFunc(copies, func(c storage.Copy) bool { return unchecked[c.Version] }), next)
	reply.Incomplete, reply.FromReplica = !heard.complete || len(unchecked) > 0, heard.news
	return reply, err
}

// heirsAnswer is what an owner that is not authoritative has learnt about one place.
type heirsAnswer struct {
	complete  bool                     // the owner now has all that belongs there
	confirmed map[storage.Version]bool // the rows that an heir with a complete copy has
	news      bool                     // an heir had a row that the owner lacked
}

// askHeirs copies the rows that the heirs hold at a place, or with one row key.
func (l *lookups) askHeirs(t *wire.Task, at overlays.ID, prefix []byte) (_ heirsAnswer, err error) {
	heard := heirsAnswer{complete: l.is(at, ranges.Promoting), confirmed: map[storage.Version]bool{}}
	heirs := l.heirs(only(at))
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
		rows, failed = l.store.Useful(t, rows)
		heard.complete, heard.news = heard.complete || reply.Whole, heard.news || len(rows) > 0
		failed = cmp.Or(failed, l.antiEntropy.adopt(t, rows, heirs[i].peer.ID))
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
	req.Finish(&PeekReply{Copies: copiesOf(rows), Whole: all && l.is(overlays.ID(prefix), ranges.Complete...)}, err)
}
