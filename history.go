package waypost

import (
	"context"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

// clockError is how far ahead of this node's clock a time may be, and not count as the future.
const clockError = time.Minute

// Period is a time in which a record held a key, and did not change. A renewal, which
// only moves a record's expiry, starts none.
type Period struct {
	// Record is as it was last renewed.
	Record records.Record `json:"record"`
	From   time.Time      `json:"from"`
	// Until is nil for the present.
	Until *time.Time `json:"until"`
	// Writer is the peer ID of the node that took the write. It is empty if that was of the first release.
	Writer string `json:"writer"`
	// Lost says that it is an edit which was overwritten from the other side of a partition.
	Lost bool `json:"lost,omitempty"`
}

// Gap is a time of which a history may lack changes, as when no mirror was running.
type Gap struct {
	From time.Time `json:"from"`
	// Until is nil while it lasts, as when a member is unreachable.
	Until *time.Time `json:"until"`
}

func (g Gap) String() string {
	if g.Until == nil {
		return "since " + spellTime(g.From)
	}
	return "from " + spellTime(g.From) + " to " + spellTime(*g.Until)
}

// History is what the nearest mirror knows of a key's past.
type History struct {
	// Periods are in order of From. The first may have begun before the history did.
	Periods []Period `json:"history"`
	// Begins is when the first mirror was made, or where the history has been cut.
	Begins time.Time `json:"begins"`
	// Complete says that there are no Gaps after that.
	Complete bool  `json:"complete"`
	Gaps     []Gap `json:"gaps,omitempty"`
}

// History lists every record that has held a key. If there is none, the error is [ErrNotFound],
// or [ErrUnavailable] if the history has gaps. So it is if no member keeps a mirror.
func (n *Node) History(ctx context.Context, scope string, key records.Key) (History, error) {
	if err := checkKey(scope, key); err != nil {
		return History{}, err
	}
	known, err := node.Read(ctx, n.core, func(t *wire.Task) (mirror.History, error) {
		return n.core.Stack.Mirror.History(t, scope, key, time.Time{})
	})
	if err != nil {
		return History{}, err
	}
	h := History{Periods: []Period{}, Begins: known.Begins, Complete: len(known.Gaps) == 0, Gaps: gapsOf(known.Gaps)}
	for _, p := range known.Periods {
		h.Periods = append(h.Periods, Period{p.Record, p.From, unlessZero(p.Until), p.Writer.String(), p.Lost})
	}
	switch {
	case len(h.Periods) > 0:
		return h, nil
	case !h.Complete:
		return h, errkind.Unavailable("could not tell whether any record has held %s%s, because the history may lack changes %s", key, inScope(scope), h.Gaps[len(h.Gaps)-1])
	}
	return h, errkind.NotFound("no record has held %s%s since the history begins, at %s", key, inScope(scope), spellTime(h.Begins))
}

func (n *Node) lookUpAt(t *wire.Task, scope string, key records.Key, at time.Time) (gnls.Answer, error) {
	h, err := n.core.Stack.Mirror.History(t, scope, key, at)
	if err != nil {
		return gnls.Answer{}, err
	}
	if at.Before(h.Begins) {
		return gnls.Answer{}, errkind.Unavailable("could not tell about %s%s, because the history begins at %s", key, atTime(at), spellTime(h.Begins))
	}
	answer := gnls.Answer{Via: gnls.ViaMirror, Complete: !slices.ContainsFunc(h.Gaps, func(g mirror.Interval) bool {
		return !at.Before(g.From) && (g.Until.IsZero() || at.Before(g.Until))
	})}
	for _, p := range slices.Backward(h.Periods) {
		answer.Records = append(answer.Records, p.Record)
	}
	return answer, nil
}

// checkPast refuses a time that has yet to come.
func (n *Node) checkPast(field string, at time.Time) error {
	if at.After(n.core.Now().Add(clockError)) {
		return errkind.Invalid("%s cannot be %s, which is in the future", field, spellTime(at))
	}
	return nil
}

func gapsOf(intervals []mirror.Interval) (gaps []Gap) {
	for _, g := range intervals {
		gaps = append(gaps, Gap{g.From, unlessZero(g.Until)})
	}
	return gaps
}

func unlessZero(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

func spellTime(t time.Time) string { return t.Local().Format("2006-01-02T15:04:05.999Z07:00") }

func atTime(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return " at " + spellTime(at)
}
