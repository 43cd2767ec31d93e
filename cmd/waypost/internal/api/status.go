package api

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

const readyPoll = 25 * time.Millisecond

func (s *server) statusRoutes() {
	s.mux.Handle("GET /v1/status", unary(s.status))
	s.mux.Handle("GET /v1/trace", unary(s.trace))
}

// Status is a [waypost.Status] with what the Go API leaves out.
type Status struct {
	waypost.Status
	inspect.Details
}

// StatusOf describes a node as its route does.
func StatusOf(node *waypost.Node) Status {
	status := node.Status()
	status.Waiting, status.ClientReason = wording.Text(status.Waiting), wording.Text(status.ClientReason)
	for i, warning := range status.Warnings {
		status.Warnings[i] = wording.Text(warning)
	}
	return Status{status, inspect.Describe(node)}
}

func (s *server) status(*http.Request) (Status, error) { return StatusOf(s.node), nil }

// Status describes the node.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return ask[Status](ctx, c, request{method: http.MethodGet, path: "/v1/status"})
}

// ClockError returns how far the node's clock is ahead of the network's time, by which records end.
func (c *Client) ClockError(ctx context.Context) (time.Duration, error) {
	status, err := c.Status(ctx)
	return time.Duration(status.ClockErrorMS) * time.Millisecond, err
}

// WaitReady waits until the node has started and is ready. If ctx ends first, it
// returns the last status that it saw, and why the node was not ready.
func (c *Client) WaitReady(ctx context.Context) (last Status, obstacle error) {
	for {
		status, err := c.Status(ctx)
		switch {
		case err == nil && status.Ready:
			return status, nil
		case err == nil:
			last, obstacle = status, errkind.Unavailable("the node is not ready: %s", status.Waiting)
		case ctx.Err() == nil || obstacle == nil:
			last, obstacle = Status{}, err
		}
		select {
		case <-ctx.Done():
			return last, obstacle
		case <-time.After(readyPoll):
		}
	}
}

// traced is a route, and the point of the ID space that it leads to.
type traced struct {
	waypost.Route
	ID string `json:"id"`
}

func (s *server) trace(r *http.Request) (traced, error) {
	query := r.URL.Query()
	key, err := keyParam(query)
	if err != nil {
		return traced{}, err
	}
	route, err := s.node.Trace(r.Context(), query.Get("scope"), key)
	if err != nil {
		return traced{}, err
	}
	return traced{route, gnls.Place(query.Get("scope"), key).String()}, nil
}

// Trace follows the route to a key's owner.
func (c *Client) Trace(ctx context.Context, scope string, key records.Key) (waypost.Route, error) {
	query := url.Values{"key": {key.String()}, "scope": {scope}}
	return ask[waypost.Route](ctx, c, request{method: http.MethodGet, path: "/v1/trace", query: query})
}
