package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const recordsPath = "/v1/records"

func (s *server) recordRoutes() {
	s.mux.Handle("GET "+recordsPath, unary(s.get))
	s.mux.Handle("POST "+recordsPath, unary(s.put))
	s.mux.Handle("DELETE "+recordsPath, unary(s.remove))
}

func (s *server) get(r *http.Request) (waypost.Answer, error) {
	query := r.URL.Query()
	key, err := keyParam(query)
	if err != nil {
		return waypost.Answer{}, err
	}
	at, err := s.timeParam(query, "at")
	if err != nil {
		return waypost.Answer{}, err
	}
	return s.node.Get(r.Context(), waypost.Query{Key: key, Scope: query.Get("scope"), As: records.Type(query.Get("as")), At: at})
}

// Get looks a key up.
func (c *Client) Get(ctx context.Context, q waypost.Query) (waypost.Answer, error) {
	query := url.Values{"key": {q.Key.String()}, "scope": {q.Scope}, "as": {string(q.As)}}
	setTime(query, "at", q.At)
	answer, err := ask[waypost.Answer](ctx, c, request{method: http.MethodGet, path: recordsPath, query: query})
	// A node of an earlier release ignores the time, and answers for the present.
	if !q.At.IsZero() && answer.Via != "" && answer.Via != "mirror" {
		return waypost.Answer{}, errkind.Unavailable("the node runs an older release, which has no history: restart it")
	}
	return answer, err
}

func (s *server) put(r *http.Request) (waypost.Receipt, error) {
	record, err := readBody[records.Record](r, maxBody)
	if err != nil {
		return waypost.Receipt{}, err
	}
	return s.node.Put(r.Context(), record)
}

// Put stores a record.
func (c *Client) Put(ctx context.Context, record records.Record) (waypost.Receipt, error) {
	// JSON encoding replaces invalid UTF-8, so the node could not refuse it. Check here.
	record, err := record.Normalize()
	if err != nil {
		return waypost.Receipt{}, err
	}
	req, err := withJSON(http.MethodPost, recordsPath, record)
	if err != nil {
		return waypost.Receipt{}, err
	}
	return ask[waypost.Receipt](ctx, c, req)
}

func (s *server) remove(r *http.Request) (removal waypost.Removal, err error) {
	query := r.URL.Query()
	selection := waypost.Selection{Scope: query.Get("scope"), ID: query.Get("id"), Source: query.Get("source")}
	if selection.Key, err = keyParam(query); err != nil {
		return removal, err
	}
	if selection.All, err = boolParam(query, "all"); err != nil {
		return removal, err
	}
	return s.node.Remove(r.Context(), selection)
}

// Remove removes records.
func (c *Client) Remove(ctx context.Context, s waypost.Selection) (waypost.Removal, error) {
	query := url.Values{
		"key": {s.Key.String()}, "scope": {s.Scope}, "id": {s.ID}, "source": {s.Source}, "all": {strconv.FormatBool(s.All)},
	}
	return ask[waypost.Removal](ctx, c, request{method: http.MethodDelete, path: recordsPath, query: query})
}
