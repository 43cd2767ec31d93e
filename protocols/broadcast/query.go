package broadcast

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxAnswer bounds a query's payload and each answer, in bytes.
	maxAnswer = 256 << 10

	// An asker may send queryBurst queries at once, then one each queryGap. It
	// holds itself to that. Others allow it queryGrace more, since queries that
	// left evenly spaced may arrive together.
	queryBurst = 200
	queryGrace = 100
	queryGap   = 50 * time.Millisecond
	// floodTimeout is how long a flood may take to cross the network.
	floodTimeout = time.Minute
)

var (
	ownRate    = Rate{queryBurst, queryGap}
	othersRate = Rate{queryBurst + queryGrace, queryGap}
)

// Kind tells queries apart: 1 to 15 belong to gnls, 16 to the roster, and 32 to the catalog of services.
type Kind uint8

// Query is a question to every member whose ID is in a range.
type Query struct {
	Kind    Kind
	Range   overlays.Range
	Payload []byte
}

type queries struct {
	window    *replayWindow
	sequencer sequencer
	tokens    TokenBucket
	room      wire.Signal
	answerers map[Kind]func(*wire.Task, wire.Peer, []byte) ([]byte, error)
	asking    map[uint64]*openQuery
}

// openQuery is one of this node's queries that still takes answers.
type openQuery struct {
	got     func(wire.Peer, []byte)
	heard   map[peer.ID]bool
	gateway wire.Peer // zero unless this node is a client
}

// outcome is this node's one run of a query, which every copy of it waits for.
type outcome struct {
	started, ended, ok bool
	waiters            []func(ok bool)
}

func (tr *Tree) serveQueries() {
	tr.queries = queries{
		window:    newReplayWindow(tr.env, &tr.stats),
		sequencer: newSequencer(tr.env),
		answerers: map[Kind]func(*wire.Task, wire.Peer, []byte) ([]byte, error){},
		asking:    map[uint64]*openQuery{},
	}
	tr.handle(postAsk, func(a arrival, done func(Result, error)) { tr.spreadQuery(a, false, done) })
	tr.handle(postFlood, func(a arrival, done func(Result, error)) { tr.spreadQuery(a, true, done) })
	reply.Handle(tr.env, tr.serveAnswer)
}

// Serve has this node run answer once for each query of a kind whose range holds its
// ID, its own included. A nil answer sends nothing. An error, or an answer past
// maxAnswer, makes an acknowledged query incomplete.
func (tr *Tree) Serve(kind Kind, answer func(t *wire.Task, asker wire.Peer, payload []byte) ([]byte, error)) {
	tr.queries.answerers[kind] = answer
}

// Flood sends a query with no acknowledgements, so it costs one message a node
// and one an answer, and a dead node cuts off its subtree. Answers are passed
// to got, one for each member, until stop is called.
func (tr *Tree) Flood(q Query, got func(from wire.Peer, answer []byte)) (stop func()) {
	var number uint64
	stopped := false
	tr.env.Go(func(t *wire.Task) {
		if !tr.awaitTurn(t, q) || stopped {
			return
		}
		number = tr.launch(q, true, got, func(Result) {})
		tr.env.After(floodTimeout, func() { tr.closeQuery(number) })
	})
	return func() {
		stopped = true
		delete(tr.queries.asking, number)
	}
}

// Ask sends a query that is acknowledged up the tree and goes around dead
// nodes. When it returns, got has seen every answer, one for each member.
func (tr *Tree) Ask(t *wire.Task, q Query, got func(from wire.Peer, answer []byte)) (result Result) {
	if !tr.awaitTurn(t, q) {
		return Result{}
	}
	var number uint64
	t.Wait(func(wake func()) { number = tr.launch(q, false, got, func(r Result) { result = r; wake() }) })
	delete(tr.queries.asking, number)
	tr.closeQuery(number)
	return result
}

// awaitTurn holds this node to the rate that the others allow it. It reports
// false for a query that cannot be sent.
func (tr *Tree) awaitTurn(t *wire.Task, q Query) bool {
	s, now := &tr.queries, tr.env.Now()
	wait := s.tokens.Wait(now, ownRate)
	if wait > retryTimeout || len(q.Payload) > maxAnswer {
		return false
	}
	s.tokens.Take(now, ownRate)
	if wait > 0 {
		t.Sleep(wait)
	}
	return s.room.Until(t, retryTimeout, s.sequencer.hasRoom)
}

func (tr *Tree) launch(q Query, flood bool, got func(wire.Peer, []byte), done func(Result)) (number uint64) {
	letter := tr.queries.sequencer.next(tr.env)
	letter.Data = q.Payload
	letter.Question = &Question{Kind: uint32(q.Kind), Asker: tr.env.Self().Contact(), Span: q.Range.Span()}
	gateway := tr.gateway()
	letter.Question.Gateway = gateway.Contact()
	tr.queries.asking[letter.Number] = &openQuery{got: got, heard: map[peer.ID]bool{}, gateway: gateway}
	tr.sign(letter, func(post *Post) {
		tr.spreadQuery(arrival{post, letter, q.Range}, flood, func(r Result, _ error) { done(r) })
	})
	return letter.Number
}

func (tr *Tree) closeQuery(number uint64) {
	tr.queries.sequencer.close(number)
	tr.queries.room.Raise()
}

func (tr *Tree) spreadQuery(a arrival, flood bool, done func(Result, error)) {
	asker, e, err := tr.admitQuery(a)
	if err != nil {
		done(Result{}, err)
		return
	}
	f := &fanOut{tree: tr, method: postAsk, post: a.post, flood: flood}
	if flood {
		f.method = postFlood
	}
	f.run(a.span, func(done func(bool)) {
		tr.once(&e.local, done, func(t *wire.Task) bool { return tr.answer(t, asker, a.letter, flood) })
	}, func(r Result) { done(r, nil) })
}

func (tr *Tree) admitQuery(a arrival) (wire.Peer, *entry, error) {
	q := a.letter.Question
	asker, okAsker := wire.PeerFrom(q.GetAsker())
	asked, okSpan := overlays.RangeFrom(q.GetSpan())
	if !okAsker || !okSpan || asker.ID != peer.ID(a.letter.Sender) || q.Kind != uint32(Kind(q.Kind)) ||
		len(a.letter.Data) > maxAnswer || !within(a.span, asked) {
		tr.stats.Forged++
		return asker, nil, errMalformed
	}
	s, err := tr.queries.window.senderOf(a.letter)
	if err != nil {
		return asker, nil, err
	}
	now := tr.env.Now()
	if s.queries.Wait(now, othersRate) > 0 {
		return asker, nil, fmt.Errorf("node %s is %w: %s asks too often", tr.env.Self(), wire.ErrBusy, asker)
	}
	e, err := tr.queries.window.visit(s, a.letter)
	// A replay could use up the asker's tokens, so only the first copy takes one.
	if err == nil && e.visits == 1 {
		s.queries.Take(now, othersRate)
	}
	return asker, e, err
}

func within(inner, outer overlays.Range) bool {
	return outer.IsEverything() || len(overlays.SetOf(inner).Minus(overlays.SetOf(outer))) == 0
}

// once starts run unless it has been started, and tells done how it ended.
func (tr *Tree) once(o *outcome, done func(ok bool), run func(*wire.Task) bool) {
	if o.ended {
		done(o.ok)
		return
	}
	o.waiters = append(o.waiters, done)
	if o.started {
		return
	}
	o.started = true
	tr.env.Go(func(t *wire.Task) {
		o.ok = run(t)
		o.ended = true
		for _, waiter := range o.waiters {
			waiter(o.ok)
		}
		o.waiters = nil
	})
}

// answer runs a query here, and reports whether the asker has what this node had to say.
func (tr *Tree) answer(t *wire.Task, asker wire.Peer, letter *Letter, flood bool) bool {
	answerer := tr.queries.answerers[Kind(letter.Question.Kind)]
	if answerer == nil {
		return false
	}
	data, err := answerer(t, asker, letter.Data)
	if err != nil || len(data) > maxAnswer {
		return false
	}
	if data == nil {
		return true
	}
	answer := &Answer{Life: letter.Life, Number: letter.Number, Data: data}
	if gateway, ok := wire.PeerFrom(letter.Question.Gateway); ok {
		answer.Client, asker = []byte(asker.ID), gateway
	}
	for waited := time.Duration(0); waited < retryTimeout; waited += maxPause {
		if flood {
			err = reply.Notify(tr.env, asker, answer)
		} else {
			_, err = reply.Call(t, tr.env, asker, answer)
		}
		if !errors.Is(err, wire.ErrBusy) {
			break
		}
		t.Sleep(tr.env.Jitter(maxPause))
	}
	return err == nil
}

func (tr *Tree) serveAnswer(req wire.Request[*Answer, *wire.Empty]) {
	if len(req.Body.Data) > maxAnswer {
		req.Fail(wire.Refuse(fmt.Sprintf("the answer is past the limit of %d bytes", maxAnswer)))
		return
	}
	if len(req.Body.Client) > 0 {
		tr.passOn(req)
		return
	}
	if a := tr.queries.asking[req.Body.Number]; a != nil && req.Body.Life == tr.queries.sequencer.incarnation {
		from := req.From
		if author, ok := wire.PeerFrom(req.Body.Author); ok && from.ID == a.gateway.ID {
			from = author
		}
		if !a.heard[from.ID] {
			a.heard[from.ID] = true
			a.got(from, req.Body.Data)
		}
	}
	req.Reply(&wire.Empty{})
}
