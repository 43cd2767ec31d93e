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

// A query with As follows at most maxFollowed keys, followWidth at a time.
const (
	maxFollowed = 256
	followWidth = 16
)

// Query asks for the records that hold a key.
type Query struct {
	Key   records.Key
	Scope string
	// As, if set, asks for the values of that type. If the records hold none,
	// their IP, MAC and DNS keys are followed one step, to other records.
	As records.Type
	// At, if set, asks the nearest mirror what the answer was at that time.
	At time.Time
	// Recent takes a hit from this node's own mirror while that is up to date, without asking the
	// key's owner. The answer may then lack the last second's writes.
	Recent bool
}

// Answer is what the network knows about a key.
type Answer struct {
	// Records hold the key. After them come those that a followed key led to.
	Records []records.Record `json:"records"`
	// Values are those of the type that was asked for, each once.
	Values []string `json:"values"`
	// Followed lists the keys that led to Values, if the key's own records had none.
	Followed []records.Key `json:"followed,omitempty"`
	// Complete is false if there may be more records, on nodes that did not answer.
	Complete bool `json:"complete"`
	// Missing then has the peer IDs of up to eight such nodes, if they are known.
	Missing []string `json:"missing,omitempty"`
	Hops    int      `json:"hops"`
	// Via is "owner", "replica", "search", "cache" or "mirror".
	Via string `json:"via"`
}

// Get looks a key up. If there is no record, or no value of the type asked for,
// the error is [ErrNotFound]; if the network cannot tell, it is [ErrUnavailable].
// The answer then still says what was seen.
//
// If the key's owner is not sure, or has not answered in two seconds, the nearest mirror's
// records are shown, as an answer that is not complete.
func (n *Node) Get(ctx context.Context, q Query) (Answer, error) {
	if err := checkKey(q.Scope, q.Key); err != nil {
		return Answer{}, err
	}
	if q.As != "" {
		var err error
		if q.As, err = records.ParseType(string(q.As)); err != nil {
			return Answer{}, err
		}
	}
	if err := n.checkPast("Query.At", q.At); err != nil {
		return Answer{}, err
	}
	answer, err := node.Read(ctx, n.core, func(t *wire.Task) (Answer, error) { return n.translate(t, q) })
	holds := "holds"
	if !q.At.IsZero() {
		holds = "held"
	}
	switch {
	case err != nil:
		return Answer{}, err
	case len(answer.Values) > 0 || len(answer.Records) > 0 && q.As == "":
		return answer, nil
	case !answer.Complete && !q.At.IsZero():
		return answer, errkind.Unavailable("could not tell about %s%s, because the history may lack changes of that time: Node.History lists its gaps", q.Key, atTime(q.At))
	case !answer.Complete:
		return answer, couldNotTell("about "+q.Key.String(), answer.Missing)
	case len(answer.Records) == 0:
		return answer, errkind.NotFound("no record %s %s%s%s", holds, q.Key, inScope(q.Scope), atTime(q.At))
	}
	return answer, errkind.NotFound("%s is known, but has no %s value", q.Key, q.As)
}

// lookUp is one step of a query.
func (n *Node) lookUp(t *wire.Task, q Query, key records.Key) (gnls.Answer, error) {
	switch {
	case !q.At.IsZero():
		return n.lookUpAt(t, q.Scope, key, q.At)
	case q.Recent:
		return n.core.Stack.Mirror.Get(t, q.Scope, key, mirror.Recent)
	}
	return n.core.Stack.Mirror.Get(t, q.Scope, key, mirror.Prompt)
}

func (n *Node) translate(t *wire.Task, q Query) (Answer, error) {
	found, err := n.lookUp(t, q, q.Key)
	answer := Answer{Records: found.Records, Values: []string{}, Complete: found.Complete, Missing: node.Texts(found.Missing), Hops: found.Hops, Via: string(found.Via)}
	if answer.Records == nil {
		answer.Records = []records.Record{} // a list in JSON
	}
	if err != nil || q.As == "" {
		return answer, err
	}
	for _, record := range answer.Records {
		answer.addValues(record, q.As)
	}
	if len(answer.Values) == 0 {
		n.follow(t, q, &answer)
	}
	return answer, nil
}

// follow looks for values in the records that share a key with the answer's.
func (n *Node) follow(t *wire.Task, q Query, answer *Answer) {
	leads, all := keysToFollow(answer.Records, q.Key)
	answer.Complete = answer.Complete && all
	reached := make([][]records.Record, len(leads))
	t.Each(len(leads), followWidth, func(t *wire.Task, i int) {
		found, err := n.lookUp(t, q, leads[i])
		reached[i] = found.Records
		if answer.Complete = answer.Complete && err == nil && found.Complete; answer.Missing == nil {
			answer.Missing = node.Texts(found.Missing)
		}
	})
	for i, lead := range leads {
		had := len(answer.Values)
		for _, record := range reached[i] {
			if answer.addValues(record, q.As) {
				answer.Records = append(answer.Records, record)
			}
		}
		if len(answer.Values) > had {
			answer.Followed = append(answer.Followed, lead)
		}
	}
}

// keysToFollow returns the records' other IP, MAC and DNS keys. It returns at most
// maxFollowed, and reports whether those are all.
func keysToFollow(found []records.Record, asked records.Key) (leads []records.Key, all bool) {
	for _, record := range found {
		for _, key := range record.Keys {
			kind := key.Type()
			if kind != records.IP && kind != records.MAC && kind != records.DNS || key == asked || slices.Contains(leads, key) {
				continue
			}
			if len(leads) == maxFollowed {
				return leads, false
			}
			leads = append(leads, key)
		}
	}
	return leads, true
}

// addValues reports whether the record had a value that was new.
func (a *Answer) addValues(record records.Record, as records.Type) bool {
	had := len(a.Values)
	for _, value := range record.Values(as) {
		if !slices.Contains(a.Values, value) {
			a.Values = append(a.Values, value)
		}
	}
	return len(a.Values) > had
}

// checkKey refuses a scope or key that no record could have.
func checkKey(scope string, key records.Key) error {
	if key == (records.Key{}) {
		return errkind.Invalid("a key is missing: give one such as ip:10.0.0.1")
	}
	if scope == "" {
		return nil
	}
	_, err := canonicalName(scope, "")
	return err
}

// canonicalName checks a scope and an ID, and spells the ID as a stored record
// does. Package records does that only for a complete record, hence the dummy key.
func canonicalName(scope, id string) (string, error) {
	anyKey, _ := records.NewKey(records.IP, "192.0.2.1")
	record, err := records.Record{ID: id, Scope: scope, Keys: []records.Key{anyKey}}.Normalize()
	return record.ID, err
}

func couldNotTell(what string, missing []string) error {
	return errkind.Unavailable("could not tell %s, because %s", what, node.Excuse(missing))
}

func inScope(scope string) string {
	if scope == "" {
		return ""
	}
	return " in scope " + scope
}
