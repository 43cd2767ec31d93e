package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/when"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/records"
)

const (
	historyPath   = "/v1/history"
	watchPath     = "/v1/watch"
	conflictsPath = "/v1/conflicts"
)

func (s *server) historyRoutes() {
	s.mux.Handle("GET "+historyPath, unary(s.history))
	s.mux.Handle("GET "+watchPath, stream(s.watch))
	s.mux.Handle("GET "+conflictsPath, unary(s.conflicts))
}

// timeParam reads a parameter as a time. It is zero if that is missing.
func (s *server) timeParam(query url.Values, name string) (time.Time, error) {
	if !query.Has(name) {
		return time.Time{}, nil
	}
	t, ok := when.Time(query.Get(name), time.Now().Add(-inspect.ClockError(s.node)))
	if !ok {
		return t, errkind.Invalid("%s must be %s, not %.80q", name, when.Forms, query.Get(name))
	}
	return t, nil
}

func setTime(query url.Values, name string, t time.Time) {
	if !t.IsZero() {
		query.Set(name, t.UTC().Format(time.RFC3339Nano))
	}
}

// optionalFilter reads a filter that takes every record of every scope unless it is told otherwise.
func optionalFilter(query url.Values) (waypost.Filter, error) {
	f, err := filterParams(query)
	f.Pattern, f.AllScopes = cmp.Or(f.Pattern, "*"), f.AllScopes || !query.Has("scope") && !query.Has("all_scopes")
	return f, err
}

func (s *server) history(r *http.Request) (waypost.History, error) {
	key, err := keyParam(r.URL.Query())
	if err != nil {
		return waypost.History{}, err
	}
	return s.node.History(r.Context(), r.URL.Query().Get("scope"), key)
}

// History lists every record that has held a key.
func (c *Client) History(ctx context.Context, scope string, key records.Key) (waypost.History, error) {
	return ask[waypost.History](ctx, c, request{method: http.MethodGet, path: historyPath, query: url.Values{"key": {key.String()}, "scope": {scope}}})
}

func (s *server) conflicts(r *http.Request) (waypost.Conflicts, error) {
	filter, err := optionalFilter(r.URL.Query())
	if err != nil {
		return waypost.Conflicts{}, err
	}
	return s.node.Conflicts(r.Context(), filter)
}

// Conflicts lists those among the records that fit a filter.
func (c *Client) Conflicts(ctx context.Context, f waypost.Filter) (waypost.Conflicts, error) {
	return ask[waypost.Conflicts](ctx, c, request{method: http.MethodGet, path: conflictsPath, query: paramsOf(f)})
}

// Told is a change, or a notice that some may have been missed.
type Told struct {
	*waypost.Change
	Missed *waypost.Gap `json:"missed,omitempty"`
}

func (s *server) watch(r *http.Request, out *sender[Told]) (none struct{}, err error) {
	filter, errFilter := optionalFilter(r.URL.Query())
	since, errSince := s.timeParam(r.URL.Query(), "since")
	if err := cmp.Or(errFilter, errSince); err != nil {
		return none, err
	}
	watcher, err := s.node.Watch(r.Context(), filter, since)
	if err != nil {
		return none, err
	}
	defer watcher.Close()
	return none, out.follow(r.Context(), func() (Told, error) {
		change, err := watcher.Next(r.Context())
		if missed, ok := errors.AsType[*waypost.GapError](err); ok {
			return Told{Missed: &missed.Gap}, nil
		}
		return Told{Change: &change}, err
	})
}

// Watch calls opened once no change can be missed, and then calls each with every change, until
// each fails, ctx ends or the node stops.
func (c *Client) Watch(ctx context.Context, f waypost.Filter, since time.Time, opened func(), each func(Told) error) error {
	req := request{method: http.MethodGet, path: watchPath, query: paramsOf(f)}
	setTime(req.query, "since", since)
	_, err := receive[Told, struct{}](ctx, c, req, opened, each)
	return err
}
