// Package api is the control API of a running node: HTTP and JSON under /v1,
// with its Go client. Each feature has one file, which holds both ends of its
// routes.
//
// A request that succeeds gets 200 and its result. One that fails gets 404, 400
// or 503 and an [outcome]. A stream is JSON Lines: {"item": ...} for each item,
// and then an outcome, without which the stream was cut short.
//
// The handler admits whoever reaches it. On the Unix socket the data folder's
// permissions decide who that is.
package api

import (
	_ "embed"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	// maxBody bounds a request's body, and a line of a stream. It fits the largest
	// record even if JSON escapes every byte of it as six.
	maxBody = 512 << 10

	jsonType  = "application/json"
	linesType = "application/x-ndjson"
)

// server holds what the routes share.
type server struct {
	node *waypost.Node
	mux  routes
}

// routes maps patterns to handlers. Unlike a ServeMux it can be listed, so a test
// can compare it with the OpenAPI file.
type routes map[string]http.Handler

func (r routes) Handle(pattern string, handler http.Handler) { r[pattern] = handler }

// OpenAPI describes every route.
//
//go:embed openapi.yaml
var OpenAPI string

// Handler serves the API of a node.
func Handler(node *waypost.Node) http.Handler {
	mux := http.NewServeMux()
	for pattern, handler := range routesOf(node) {
		mux.Handle(pattern, handler)
	}
	return mux
}

func routesOf(node *waypost.Node) routes {
	s := &server{node: node, mux: routes{}}
	s.statusRoutes()
	s.recordRoutes()
	s.bulkRoutes()
	s.historyRoutes()
	s.serviceRoutes()
	s.broadcastRoutes()
	s.memberRoutes()
	s.networkRoutes()
	return s.mux
}

// unary makes a route with one result. A result that is not zero is passed on
// even with an error.
func unary[R any](serve func(*http.Request) (R, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := serve(r)
		setType(w, jsonType)
		// A failed write means that the caller has gone.
		if err == nil {
			_ = json.NewEncoder(w).Encode(result)
			return
		}
		w.WriteHeader(kindOf(err).status)
		_ = json.NewEncoder(w).Encode(outcomeOf(result, err))
	}
}

func setType(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

// readBody decodes a request's JSON body of at most limit bytes.
func readBody[T any](r *http.Request, limit int64) (body T, err error) {
	data, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	switch {
	case err != nil:
		return body, errkind.Invalid("the request's body was cut short: %v", err)
	case int64(len(data)) > limit:
		return body, errkind.Invalid("the request's body is over the limit of %d bytes", limit)
	}
	if err := json.Unmarshal(data, &body); err != nil {
		if errors.Is(err, waypost.ErrInvalid) {
			return body, err
		}
		return body, errkind.Invalid("the request's body is not the JSON that this route takes: %v", err)
	}
	return body, nil
}

// keyParam reads the parameter "key". It is the zero Key if that is missing.
func keyParam(query url.Values) (key records.Key, err error) {
	err = key.UnmarshalText([]byte(query.Get("key")))
	return key, err
}

func boolParam(query url.Values, name string) (bool, error) {
	if !query.Has(name) {
		return false, nil
	}
	value, err := strconv.ParseBool(query.Get(name))
	if err != nil {
		return false, errkind.Invalid("%s must be true or false, not %.80q", name, query.Get(name))
	}
	return value, nil
}

func wholeParam(query url.Values, name string) (int, error) {
	if !query.Has(name) {
		return 0, nil
	}
	value, err := strconv.Atoi(query.Get(name))
	if err != nil {
		return 0, errkind.Invalid("%s must be a whole number, not %.80q", name, query.Get(name))
	}
	return value, nil
}

func millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
