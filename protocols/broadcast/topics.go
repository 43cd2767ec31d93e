package broadcast

import (
	"errors"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// MaxMessage is the size of the largest message, in bytes: just under 1 MiB.
	MaxMessage = 1<<20 - 1
	// maxTopic is the length of the longest topic, in bytes.
	maxTopic = 255

	// A sender's messages without a receipt may total sendWindow bytes: about
	// 1,900 small ones, or seven of the largest. Raising it helps on long
	// paths, and lets one sender take more of every other node's room.
	sendWindow = 8 << 20
)

var postMessage = wire.NewSlowMethod[*Post, *Receipt](protocol, 1, "message", postDeadline)

// Check reports what is wrong with a topic and a message of size bytes.
func Check(topic string, size int) error {
	switch {
	case topic == "":
		return errors.New("the topic is empty")
	case len(topic) > maxTopic:
		return fmt.Errorf("the topic has %d bytes, and the limit is %d", len(topic), maxTopic)
	case !utf8.ValidString(topic) || slices.ContainsFunc([]rune(topic), unicode.IsControl):
		return fmt.Errorf("the topic %q must be UTF-8 text with no control characters", topic)
	case size > MaxMessage:
		return fmt.Errorf("the message is too large: it must be under 1 MiB (the limit is %d bytes)", MaxMessage)
	}
	return nil
}

// Message is a broadcast whose signature has been checked. All its listeners
// share Data, and none may change it.
type Message struct {
	From  peer.ID
	Topic string
	Data  []byte

	post *Post
}

// Listener hears a topic. It is called on the event loop, so it must not block.
type Listener interface {
	Hear(Message)
	// Miss says that count messages were lost, or an unknown number if it is 0.
	// That happens only on a node that listens through a member.
	Miss(count int)
}

// Topics sends and delivers users' messages over a tree.
type Topics struct {
	tree   *Tree
	window *replayWindow

	sequencer sequencer
	inFlight  int
	waiting   []*outgoing

	topics map[string]*topicListeners
	relays map[relayKey]*relay
}

// outgoing is one of this node's messages.
type outgoing struct {
	topic string
	data  []byte
	done  func(Result, error)
	timer wire.Timer // runs while it waits for room
}

// topicListeners is a topic's listeners on this node.
type topicListeners struct {
	listeners    []*Listener   // replaced, never changed in place: one may stop while it hears
	subscription *subscription // nil on a member
}

// NewTopics serves messages on the tree's instance.
func NewTopics(tr *Tree) *Topics {
	tp := &Topics{
		tree:      tr,
		window:    newReplayWindow(tr.env, &tr.stats),
		sequencer: newSequencer(tr.env),
		topics:    map[string]*topicListeners{},
		relays:    map[relayKey]*relay{},
	}
	tr.handle(postMessage, tp.spread)
	pull.Handle(tr.env, tp.servePull)
	return tp
}

// Send broadcasts a message, and waits for the receipts. While too many of this
// node's messages lack theirs, it first waits its turn, and fails with
// [wire.ErrBusy] if that does not come. Nobody may change data afterwards.
func (tp *Topics) Send(t *wire.Task, topic string, data []byte) (result Result, err error) {
	if err := Check(topic, len(data)); err != nil {
		return Result{}, err
	}
	t.Wait(func(wake func()) {
		s := &outgoing{topic: topic, data: data, done: func(r Result, e error) { result, err = r, e; wake() }}
		if len(tp.waiting) == 0 && tp.fits(s) {
			tp.launch(s)
			return
		}
		tp.waiting = append(tp.waiting, s)
		s.timer = tp.tree.env.After(postDeadline, func() {
			tp.waiting = slices.DeleteFunc(tp.waiting, func(other *outgoing) bool { return other == s })
			s.done(Result{}, fmt.Errorf("the network is %w: the message waited %s and was not sent", wire.ErrBusy, postDeadline))
		})
	})
	if err == nil && result.Reached == 0 {
		err = errors.New("no member took the message")
	}
	return result, err
}

func (s *outgoing) cost() int { return len(s.data) + letterCost }

func (tp *Topics) fits(s *outgoing) bool {
	return tp.sequencer.hasRoom() && tp.inFlight+s.cost() <= sendWindow
}

func (tp *Topics) launch(s *outgoing) {
	letter := tp.sequencer.next(tp.tree.env)
	letter.Topic, letter.Data = s.topic, s.data
	tp.inFlight += s.cost()
	tp.tree.sign(letter, func(post *Post) {
		tp.spread(arrival{post, letter, overlays.Everything()}, func(r Result, err error) {
			tp.sequencer.close(letter.Number)
			tp.inFlight -= s.cost()
			s.done(r, err)
			for len(tp.waiting) > 0 && tp.fits(tp.waiting[0]) {
				next := tp.waiting[0]
				tp.waiting[0], tp.waiting = nil, tp.waiting[1:]
				next.timer.Stop()
				tp.launch(next)
			}
		})
	})
}

func (tp *Topics) spread(a arrival, done func(Result, error)) {
	e, err := tp.admit(tp.window, a.letter)
	if err != nil {
		done(Result{}, err)
		return
	}
	f := &fanOut{tree: tp.tree, method: postMessage, post: a.post}
	f.run(a.span, func(done func(bool)) {
		tp.deliver(e, a.post, a.letter)
		done(true)
	}, func(r Result) { done(r, nil) })
}

func (tp *Topics) admit(w *replayWindow, letter *Letter) (*entry, error) {
	if letter.Question != nil || Check(letter.Topic, len(letter.Data)) != nil {
		tp.tree.stats.Forged++
		return nil, errMalformed
	}
	return w.admit(letter)
}

func (tp *Topics) deliver(e *entry, post *Post, letter *Letter) {
	if e.local.ended {
		return
	}
	e.local.ended = true
	if a := tp.topics[letter.Topic]; a != nil {
		m := Message{From: peer.ID(letter.Sender), Topic: letter.Topic, Data: letter.Data, post: post}
		for _, l := range a.listeners {
			(*l).Hear(m)
		}
	}
}

// Listen has l hear every message on a topic that is sent after it returns,
// until stop is called. A node that is not a member listens through one.
func (tp *Topics) Listen(t *wire.Task, topic string, l Listener) (stop func(), err error) {
	if err := Check(topic, 0); err != nil {
		return nil, err
	}
	a, stop := tp.attach(topic, l)
	if tp.tree.Member() {
		return stop, nil
	}
	if err := tp.subscribe(t, topic, a); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// Heard reports whether anybody listens to a topic here: on this node, or on a client through it.
func (tp *Topics) Heard(topic string) bool { return tp.topics[topic] != nil }

func (tp *Topics) attach(topic string, l Listener) (a *topicListeners, stop func()) {
	if a = tp.topics[topic]; a == nil {
		a = new(topicListeners)
		tp.topics[topic] = a
	}
	a.listeners = append(slices.Clip(a.listeners), &l)
	return a, func() {
		a.listeners = slices.DeleteFunc(slices.Clone(a.listeners), func(other *Listener) bool { return other == &l })
		if len(a.listeners) == 0 && tp.topics[topic] == a {
			delete(tp.topics, topic)
		}
	}
}
