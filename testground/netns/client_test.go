//go:build netns

package netns

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strconv"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

// client calls the routes of docs/http.md on a node's control socket, as any
// other program would. That is much faster than running a command for each call.
type client struct{ transport *http.Transport }

var errNotFound = errors.New("not found")

func newClient(dataDir string) *client {
	return &client{&http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dataDir, "control.sock"))
	}}}
}

func (c *client) Close() { c.transport.CloseIdleConnections() }

func request[R any](ctx context.Context, c *client, method, path string, query url.Values, body []byte) (result R, err error) {
	r, err := http.NewRequestWithContext(ctx, method, "http://localhost"+path+"?"+query.Encode(), bytes.NewReader(body))
	if err != nil {
		return result, err
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		return result, err
	}
	defer func() { _ = response.Body.Close() }()
	reply, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return result, err
	case response.StatusCode == http.StatusNotFound:
		return result, fmt.Errorf("%s %s: %w: %s", method, path, errNotFound, bytes.TrimSpace(reply))
	case response.StatusCode != http.StatusOK:
		return result, fmt.Errorf("%s %s: %s: %s", method, path, response.Status, bytes.TrimSpace(reply))
	}
	return result, json.Unmarshal(reply, &result)
}

func (c *client) Status(ctx context.Context) (waypost.Status, error) {
	return request[waypost.Status](ctx, c, http.MethodGet, "/v1/status", nil, nil)
}

func (c *client) Put(ctx context.Context, record records.Record) (waypost.Receipt, error) {
	body, err := json.Marshal(record)
	if err != nil {
		return waypost.Receipt{}, err
	}
	return request[waypost.Receipt](ctx, c, http.MethodPost, "/v1/records", nil, body)
}

func (c *client) Get(ctx context.Context, q waypost.Query) (waypost.Answer, error) {
	query := url.Values{"key": {q.Key.String()}, "scope": {q.Scope}, "as": {string(q.As)}}
	return request[waypost.Answer](ctx, c, http.MethodGet, "/v1/records", query, nil)
}

func (c *client) Trace(ctx context.Context, scope string, key records.Key) (waypost.Route, error) {
	return request[waypost.Route](ctx, c, http.MethodGet, "/v1/trace", url.Values{"key": {key.String()}, "scope": {scope}}, nil)
}

func (c *client) Broadcast(ctx context.Context, topic string, data []byte) (waypost.Delivery, error) {
	return request[waypost.Delivery](ctx, c, http.MethodPost, "/v1/broadcast", url.Values{"topic": {topic}}, data)
}

func (c *client) History(ctx context.Context, key records.Key) (waypost.History, error) {
	return request[waypost.History](ctx, c, http.MethodGet, "/v1/history", url.Values{"key": {key.String()}}, nil)
}

func (c *client) Conflicts(ctx context.Context) (waypost.Conflicts, error) {
	return request[waypost.Conflicts](ctx, c, http.MethodGet, "/v1/conflicts", nil, nil)
}

type memberList struct {
	Members []waypost.Member `json:"members"`
}

func (c *client) Members(ctx context.Context) (memberList, error) {
	return request[memberList](ctx, c, http.MethodGet, "/v1/members", nil, nil)
}

type providerList struct {
	Providers []struct {
		PeerID    string   `json:"peer_id"`
		RTTMillis *float64 `json:"rtt_ms"`
	} `json:"providers"`
}

// FindService leaves the number of providers to the node if limit is 0.
func (c *client) FindService(ctx context.Context, name string, limit int) (providerList, error) {
	query := url.Values{"name": {name}, "limit": {strconv.Itoa(limit)}}
	return request[providerList](ctx, c, http.MethodGet, "/v1/providers", query, nil)
}
