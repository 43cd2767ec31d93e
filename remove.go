package waypost

import (
	"cmp"
	"context"
	"slices"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

// removeWidth is how many records one call removes at a time.
const removeWidth = 16

// Selection says which records to remove. It needs a Key, an ID or both.
type Selection struct {
	Key   records.Key
	Scope string
	// ID selects the records with that ID, from every source unless Source is set.
	ID     string
	Source string
	// All allows the removal of every record that holds Key.
	All bool
}

// Removal says what became of a [Selection].
type Removal struct {
	Removed int `json:"removed"`
	// Warning is as in a [Receipt].
	Warning string `json:"warning,omitempty"`
	// Candidates are set when several records hold the key and none was removed.
	Candidates []records.Record `json:"candidates,omitempty"`
}

// Remove removes this publisher's records, under all of their keys. If several
// hold the key, and the selection has neither ID nor All, it removes none and
// fails with [ErrInvalid].
func (n *Node) Remove(ctx context.Context, s Selection) (Removal, error) {
	var err error
	if s.ID == "" {
		err = checkKey(s.Scope, s.Key)
	} else {
		s.ID, err = canonicalName(s.Scope, s.ID)
	}
	if err != nil {
		return Removal{}, err
	}
	return node.Call(ctx, n.core, func(t *wire.Task) (Removal, error) { return n.remove(t, s) })
}

func (n *Node) remove(t *wire.Task, s Selection) (removal Removal, err error) {
	what := cmp.Or(s.Key.String(), "the id "+s.ID)
	found, err := n.selected(t, s)
	if err != nil {
		return removal, err
	}
	mine := slices.DeleteFunc(slices.Clone(found.Records), func(r records.Record) bool { return r.Publisher != n.core.Publisher })
	switch {
	case len(mine) == 0 && !found.Complete:
		return removal, couldNotTell("about "+what, node.Texts(found.Missing))
	case len(found.Records) == 0:
		return removal, errkind.NotFound("no record that fits holds %s%s", what, inScope(s.Scope))
	case len(mine) == 0:
		return removal, errkind.Invalid("the record belongs to publisher %s: remove it from a node with that Config.PublisherSecret", found.Records[0].Publisher)
	case len(mine) > 1 && !s.All && s.ID == "":
		return Removal{Candidates: mine}, errkind.Invalid("%d records hold %s: choose with Selection.ID or Selection.Source, or remove them all with Selection.All", len(mine), what)
	}
	t.Each(len(mine), removeWidth, func(t *wire.Task, i int) {
		receipt, failed := n.core.Stack.Records.Remove(t, s.Scope, mine[i].Source, mine[i].ID)
		if failed != nil {
			err = failed
			return
		}
		removal.Removed++
		removal.Warning = cmp.Or(removal.Warning, n.shortfall(receipt))
	})
	if err == nil && s.All && !found.Complete {
		err = errkind.Unavailable("removed %d, but there may be more, because %s", removal.Removed, node.Excuse(node.Texts(found.Missing)))
	}
	return removal, err
}

func (n *Node) selected(t *wire.Task, s Selection) (found gnls.Answer, err error) {
	if s.Key == (records.Key{}) {
		found, err = n.core.Stack.Mirror.GetID(t, s.Scope, s.ID)
	} else {
		found, err = n.core.Stack.Mirror.Get(t, s.Scope, s.Key, mirror.Latest)
	}
	found.Records = slices.DeleteFunc(slices.Clone(found.Records), func(r records.Record) bool {
		return s.ID != "" && r.ID != s.ID || s.Source != "" && r.Source != s.Source
	})
	return found, err
}
