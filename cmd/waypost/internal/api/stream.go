package api

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/waypost/waypost/internal/errkind"
)

// line is one line of a stream: an item, or the outcome if it has a code.
type line[T, R any] struct {
	Item *T `json:"item"`
	outcome[R]
}

// sender writes a stream's items. It blocks while the caller is not reading.
type sender[T any] struct {
	w     http.ResponseWriter
	begun bool
}

func (s *sender[T]) begin() {
	if !s.begun {
		s.begun = true
		setType(s.w, linesType)
	}
}

// send queues an item.
func (s *sender[T]) send(item T) error {
	s.begin()
	return json.NewEncoder(s.w).Encode(struct {
		Item T `json:"item"`
	}{item})
}

// flush sends what is queued. Before any item, it tells the caller that the
// stream is open.
func (s *sender[T]) flush() error {
	s.begin()
	return http.NewResponseController(s.w).Flush()
}

// follow sends each item at once, until next fails or the caller has gone.
func (s *sender[T]) follow(ctx context.Context, next func() (T, error)) (err error) {
	for err == nil {
		var item T
		if err = s.flush(); err == nil {
			item, err = next()
		}
		if err == nil {
			err = s.send(item)
		}
	}
	if ctx.Err() != nil {
		return errkind.Unavailable("the node is stopping")
	}
	return err
}

// stream makes a route that sends any number of items, and then a result.
func stream[T, R any](serve func(*http.Request, *sender[T]) (R, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		out := &sender[T]{w: w}
		result, err := serve(r, out)
		if err != nil && !out.begun {
			setType(w, jsonType)
			w.WriteHeader(kindOf(err).status)
		} else {
			out.begin()
		}
		_ = json.NewEncoder(w).Encode(outcomeOf(result, err)) // the caller may have gone
		_ = out.flush()
	}
}

// receive calls each for the items of a stream, and returns its result. Opened,
// if not nil, is called once the node has accepted the request.
func receive[T, R any](ctx context.Context, c *Client, req request, opened func(), each func(T) error) (result R, err error) {
	response, err := c.send(ctx, req)
	if err != nil {
		return result, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return refusal[R](response)
	}
	if opened != nil {
		opened()
	}
	for lines := json.NewDecoder(response.Body); ; {
		var next line[T, R]
		if err := lines.Decode(&next); err != nil {
			return result, lost(ctx, err)
		}
		if next.Code != "" {
			return next.Result, next.err()
		}
		if next.Item == nil {
			continue // a kind of line from a later release
		}
		if err := each(*next.Item); err != nil {
			return result, err
		}
	}
}
