package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

const maxSyncMessage = 1 << 20

type syncRequest struct {
	ID          string       `json:"id"`
	Publish     *syncSubject `json:"publish,omitempty"`
	Subscribe   *syncSubject `json:"subscribe,omitempty"`
	SignalEntry *syncSubject `json:"signal_entry,omitempty"`
	Barrier     *syncSubject `json:"barrier,omitempty"`
}

type syncSubject struct {
	Topic   string          `json:"topic,omitempty"`
	Payload json.RawMessage `json:"payload,omitempty"`
	State   string          `json:"state,omitempty"`
	Target  int             `json:"target,omitempty"`
}

type syncResponse struct {
	ID          string `json:"id"`
	Error       string `json:"error"`
	Subscribe   string `json:"subscribe"`
	SignalEntry struct {
		Seq int `json:"seq"`
	} `json:"signal_entry"`
}

// syncClient talks to Testground's sync service.
type syncClient struct {
	prefix   string
	timeout  time.Duration // for a request that the service answers by itself
	capacity int           // a topic holds no more messages than this
	conn     *websocket.Conn

	mu      sync.Mutex // also makes writers take turns
	answers map[string]chan syncResponse

	broken chan struct{}
	err    error // why, once broken is closed
}

func dialSync(env environment, timeout time.Duration) (*syncClient, error) {
	dialer := websocket.Dialer{HandshakeTimeout: timeout}
	conn, _, err := dialer.Dial("ws://"+env.syncAddr, nil) //nolint:bodyclose // the library says not to
	if err != nil {
		return nil, fmt.Errorf("the sync service at %s does not answer: %w", env.syncAddr, err)
	}
	conn.SetReadLimit(maxSyncMessage)
	c := &syncClient{
		prefix:  fmt.Sprintf("run:%s:plan:%s:case:%s:", env.run, env.plan, env.testCase),
		timeout: timeout, capacity: env.instances, conn: conn,
		answers: map[string]chan syncResponse{}, broken: make(chan struct{}),
	}
	go c.read()
	return c, nil
}

func (c *syncClient) close() {
	goodbye := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	_ = c.conn.WriteControl(websocket.CloseMessage, goodbye, time.Now().Add(time.Second))
	_ = c.conn.Close()
}

func (c *syncClient) read() {
	defer close(c.broken)
	for {
		var response syncResponse
		if c.err = c.conn.ReadJSON(&response); c.err != nil {
			return
		}
		c.mu.Lock()
		answers := c.answers[response.ID]
		c.mu.Unlock()
		select {
		case answers <- response:
		default:
			c.err = errors.New("it sent an answer that was not asked for")
			return
		}
	}
}

// send sends a request, and returns a function that waits for its next answer. Up to
// capacity answers are buffered.
func (c *syncClient) send(request syncRequest, capacity int) func(context.Context) (syncResponse, error) {
	answers := make(chan syncResponse, capacity)
	c.mu.Lock()
	request.ID = strconv.Itoa(len(c.answers))
	c.answers[request.ID] = answers
	err := errors.Join(c.conn.SetWriteDeadline(time.Now().Add(c.timeout)), c.conn.WriteJSON(request))
	c.mu.Unlock()
	return func(ctx context.Context) (syncResponse, error) {
		if err != nil {
			return syncResponse{}, fmt.Errorf("writing to the sync service: %w", err)
		}
		select {
		case response := <-answers:
			if response.Error != "" {
				return response, fmt.Errorf("the sync service says: %s", response.Error)
			}
			return response, nil
		case <-c.broken:
			return syncResponse{}, fmt.Errorf("the sync service was lost: %w", c.err)
		case <-ctx.Done():
			return syncResponse{}, context.Cause(ctx)
		}
	}
}

func (c *syncClient) ask(ctx context.Context, request syncRequest) (syncResponse, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, c.timeout, fmt.Errorf("the sync service does not answer within %s", c.timeout))
	defer cancel()
	return c.send(request, 1)(ctx)
}

func (c *syncClient) topic(name string) string { return c.prefix + "topics:" + name }
func (c *syncClient) state(name string) string { return c.prefix + "states:" + name }

// meet enters a state and waits until target instances have. It returns this
// instance's position among them, from 1.
//
// Every ten minutes the service forgets the count of each state that nobody
// waits on. So no state is entered without a wait, and the wait is sent first.
func (c *syncClient) meet(ctx context.Context, state string, target int) (int, error) {
	wait := c.barrier(state, target)
	response, err := c.ask(ctx, syncRequest{SignalEntry: &syncSubject{State: c.state(state)}})
	if err != nil {
		return 0, err
	}
	return response.SignalEntry.Seq, wait(ctx)
}

// barrier returns a function that waits until target instances have entered a state.
func (c *syncClient) barrier(state string, target int) func(context.Context) error {
	answer := c.send(syncRequest{Barrier: &syncSubject{State: c.state(state), Target: target}}, 1)
	return func(ctx context.Context) error {
		if _, err := answer(ctx); err != nil {
			return fmt.Errorf("waiting for %d instances to reach %q: %w", target, state, err)
		}
		return nil
	}
}

// publish takes a topic's full name.
func publish[T any](ctx context.Context, c *syncClient, topic string, value T) error {
	payload, err := json.Marshal(value)
	if err == nil {
		_, err = c.ask(ctx, syncRequest{Publish: &syncSubject{Topic: topic, Payload: payload}})
	}
	return err
}

// feed is all the messages of a topic, from the first.
type feed[T any] func(context.Context) (syncResponse, error)

func subscribe[T any](c *syncClient, name string) feed[T] {
	return c.send(syncRequest{Subscribe: &syncSubject{Topic: c.topic(name)}}, c.capacity)
}

func (f feed[T]) next(ctx context.Context) (value T, err error) {
	response, err := f(ctx)
	if err == nil {
		err = json.Unmarshal([]byte(response.Subscribe), &value)
	}
	return value, err
}
