package api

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
	"sync/atomic"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
)

// Client calls the node that runs in a data folder. Its methods are those of
// [waypost.Node], and their errors are of the same kinds.
type Client struct {
	transport   *http.Transport
	shortWrites atomic.Uint64
}

// NewClient returns a client, which connects when it is first used.
func NewClient(dataDir string) *Client {
	return &Client{transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, dataDir) },
	}}
}

// Close closes the connections that are not in use.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

type request struct {
	method, path string
	query        url.Values
	body         io.Reader
	bodyType     string
}

// withJSON returns a request that has a body.
func withJSON[T any](method, path string, body T) (request, error) {
	data, err := json.Marshal(body)
	if err != nil {
		return request{}, errkind.Invalid("%v", err)
	}
	return request{method: method, path: path, body: bytes.NewReader(data), bodyType: jsonType}, nil
}

func (c *Client) send(ctx context.Context, req request) (*http.Response, error) {
	target := url.URL{Scheme: "http", Host: "localhost", Path: req.path, RawQuery: req.query.Encode()}
	r, err := http.NewRequestWithContext(ctx, req.method, target.String(), req.body)
	if err != nil {
		return nil, errkind.Invalid("%v", err)
	}
	if req.body != nil {
		r.Header.Set("Content-Type", req.bodyType)
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		return nil, lost(ctx, err)
	}
	return response, nil
}

// ask sends a request to a [unary] route.
func ask[R any](ctx context.Context, c *Client, req request) (result R, err error) {
	response, err := c.send(ctx, req)
	if err != nil {
		return result, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return refusal[R](response)
	}
	if err := json.NewDecoder(response.Body).Decode(&result); err != nil {
		return result, lost(ctx, err)
	}
	return result, nil
}

func refusal[R any](response *http.Response) (R, error) {
	var o outcome[R]
	if json.NewDecoder(response.Body).Decode(&o) == nil && o.Error != "" {
		return o.Result, o.err()
	}
	if response.StatusCode == http.StatusRequestHeaderFieldsTooLarge {
		return o.Result, errkind.Invalid("the request is over the limit of %d bytes", maxHeader)
	}
	return o.Result, errkind.Unavailable("the node answered %q: if it runs an older release, restart it", response.Status)
}

// lost explains why a reply did not arrive, or was cut short.
func lost(ctx context.Context, err error) error {
	switch {
	case errors.Is(err, waypost.ErrUnavailable):
		return err
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", errkind.Unavailable("gave up waiting for the node"), context.Cause(ctx))
	}
	return errkind.Unavailable("the node stopped before it had answered (%v): check that it is running, and try again", err)
}
