package gnls

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// digestRows is how many row versions one digest covers. If it differs, the reply lists
// up to twice as many of the peer's, so a page rarely takes two rounds.
const digestRows = storage.MaxList / 2

// antiEntropy compares an owner's rows with another node's, and moves only what differs.
type antiEntropy struct{ *node }

type comparison struct {
	peer   wire.Peer
	within overlays.Set
	// Where one side has a complete copy, a row that only the other side has is suspect.
	// It may be the last copy of a write, or an old one whose tombstone was lost. It is
	// kept, as unverified.
	completeHere, completeThere overlays.Set
	push                        bool // also send the peer what it lacks, to make it a replica
}

func (a *antiEntropy) compare(t *wire.Task, c comparison) error {
	return storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		if len(c.within.Intersect(a.owned)) == 0 {
			return nil, errMoved
		}
		mine, next, err := a.store.Versions(t, c.within, from, nil, digestRows)
		if err != nil {
			return nil, err
		}
		sum := sha256.Sum256(storage.PackVersions(mine...))
		reply, err := compareMethod.Call(t, a.env, c.peer, &CompareRequest{Spans: c.within.Spans(), From: from[:], To: next, Digest: sum[:], Replica: c.push})
		if err != nil || reply.Same {
			return next, err
		}
		theirs, okVersions := storage.VersionsFrom(reply.Marks)
		end, okEnd := storage.Cursor(reply.Next)
		if !okVersions || !okEnd {
			return nil, errMalformed
		}
		if len(reply.Next) > 0 { // the peer's list stops short of our page
			next = reply.Next
			mine = slices.DeleteFunc(mine, func(v storage.Version) bool { return v.Key.Compare(end) >= 0 })
		}
		if err := a.pull(t, c, theirs); err != nil {
			return nil, err
		}
		ahead := storage.KeysOf(storage.Ahead(mine, theirs))
		if c.push {
			return next, a.store.EachPage(t, ahead, func(rows []storage.Row) error {
				_, err := replicateMethod.Call(t, a.env, c.peer, &Batch{Copies: copiesOf(rows)})
				return err
			})
		}
		return next, a.outbox.markRows(t, ahead, func(k storage.Key) bool { return c.completeThere.Contains(k.Place()) })
	})
}

// pull fetches those of a peer's rows that would change ours.
func (a *antiEntropy) pull(t *wire.Task, c comparison, theirs []storage.Version) error {
	wanted, err := a.store.Wanted(t, c.within, theirs)
	for err == nil && len(wanted) > 0 {
		var reply *Copies
		if reply, err = fetchMethod.Call(t, a.env, c.peer, &FetchRequest{Slots: storage.PackKeys(wanted...)}); err != nil {
			break
		}
		rows := slices.DeleteFunc(a.verifier.genuineRows(t, reply.Copies), func(r storage.Row) bool { return !c.within.Contains(r.Place) })
		for i, r := range rows {
			if c.completeHere.Contains(r.Place) {
				rows[i] = r.Unverified()
			}
		}
		err = a.adopt(t, rows)
		rest := slices.IndexFunc(wanted[1:], func(k storage.Key) bool { return bytes.Equal(k[:], reply.Next) })
		if rest < 0 {
			break
		}
		wanted = wanted[1+rest:]
	}
	return err
}

// adopt stores rows from a peer on this node alone. The replicas get them from
// the next comparison. The rows' signatures must have been checked.
func (a *antiEntropy) adopt(t *wire.Task, rows []storage.Row) error {
	for _, r := range rows {
		if err := a.verifier.checkClock(r); err != nil {
			return err
		}
	}
	outcomes, err := a.store.Merge(t, rows...)
	if slices.ContainsFunc(outcomes, func(out storage.Outcome) bool { return out.Changed }) {
		a.replicas.diverged()
	}
	if slices.ContainsFunc(outcomes, func(out storage.Outcome) bool { return out.Pending }) {
		a.outbox.job.KickAfter(firstRetry)
	}
	return err
}

func (a *antiEntropy) serveCompare(t *wire.Task, req *CompareRequest) (*CompareReply, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := storage.Cursor(req.From)
	_, okTo := storage.Cursor(req.To)
	switch {
	case !okSpans || !okFrom || !okTo:
		return nil, errMalformed
	case req.Replica && a.leaving:
		return nil, wire.ErrAbsent
	case req.Replica && a.handoff.deleting:
		return nil, wire.ErrBusy // or the owner would count on rows that are about to go
	case req.Replica:
		// Until the lease comes, these rows look like surplus. This keeps them from being deleted.
		a.lastChange = a.env.Now()
	}
	versions, next, err := a.store.Versions(t, within, from, req.To, storage.MaxList)
	if err == nil && !req.Replica {
		// A new owner may have the same old version as we do, and must learn that it is unverified.
		err = a.store.RaisePending(t, versions)
	}
	packed := storage.PackVersions(versions...)
	if sum := sha256.Sum256(packed); next == nil && bytes.Equal(sum[:], req.Digest) {
		return &CompareReply{Same: true}, err
	}
	return &CompareReply{Marks: packed, Next: next}, err
}

func (a *antiEntropy) serveFetch(t *wire.Task, req *FetchRequest) (*Copies, error) {
	keys, ok := storage.KeysFrom(req.Slots)
	if !ok {
		return nil, errMalformed
	}
	rows, rest, err := a.store.Page(t, keys)
	// A rebuild asks only members, so one that runs while we leave misses our copies. As
	// unverified rows they go to their homes, which restore the record's other keys.
	for i := 0; a.leaving && i < len(rows); i++ {
		rows[i] = rows[i].Unverified()
	}
	return &Copies{Copies: copiesOf(rows), Next: storage.PackKeys(rest[:min(len(rest), 1)]...)}, err
}
