package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/records"
)

func (s *server) bulkRoutes() {
	s.mux.Handle("POST /v1/import", unary(s.putAll))
	s.mux.Handle("GET /v1/export", stream(s.export))
	s.mux.Handle("GET /v1/search", stream(s.search))
}

type imported struct {
	Imported int `json:"imported"`
	// ShortWrites counts the node's writes that reached too few nodes meanwhile.
	ShortWrites uint64 `json:"short_writes,omitempty"`
}

// putAll reads one record a line. It reads no faster than the network stores.
func (s *server) putAll(r *http.Request) (imported, error) {
	short := s.node.Status().ShortWrites
	stored, err := s.node.PutAll(r.Context(), func(put func(records.Record) error) error {
		lines := bufio.NewScanner(r.Body)
		lines.Buffer(make([]byte, 64<<10), maxBody)
		number := 1
		for ; lines.Scan(); number++ {
			if len(bytes.TrimSpace(lines.Bytes())) == 0 {
				continue
			}
			var record records.Record
			if err := json.Unmarshal(lines.Bytes(), &record); err != nil {
				return errkind.Invalid("line %d is not a record: %v", number, err)
			}
			if err := put(record); errors.Is(err, waypost.ErrInvalid) {
				return errkind.Invalid("line %d: %v", number, err)
			} else if err != nil {
				return err
			}
		}
		if errors.Is(lines.Err(), bufio.ErrTooLong) {
			return errkind.Invalid("line %d is over the limit of %d bytes", number, maxBody)
		}
		return lines.Err()
	})
	return imported{stored, s.node.Status().ShortWrites - short}, err
}

// PutAll stores every record that produce passes to put, and returns how many were
// stored. The count comes in the node's reply, so it is lost if the node dies.
// Produce is not called unless the node answers.
func (c *Client) PutAll(ctx context.Context, produce func(put func(records.Record) error) error) (int, error) {
	if _, err := c.Status(ctx); err != nil {
		return 0, err
	}
	body, pipe := io.Pipe()
	var result imported
	answered := make(chan error)
	go func() {
		var err error
		result, err = ask[imported](ctx, c, request{method: http.MethodPost, path: "/v1/import", body: body, bodyType: linesType})
		_ = body.Close()
		answered <- err
	}()
	lines := json.NewEncoder(pipe)
	err := produce(func(record records.Record) error {
		record, err := record.Normalize()
		if err != nil {
			return err
		}
		return lines.Encode(record)
	})
	_ = pipe.Close() // a clean end even after an error, so that the node says what it stored
	if failed := <-answered; failed != nil {
		err = failed
	}
	c.shortWrites.Add(result.ShortWrites)
	return result.Imported, err
}

// TakeShortWrites returns how many records PutAll has stored on too few nodes, since it was last called.
func (c *Client) TakeShortWrites() int { return int(c.shortWrites.Swap(0)) }

// Listed is the result that ends a stream of records.
type Listed struct {
	Complete bool `json:"complete"`
	// Missing names some unreachable members, if it is not complete.
	Missing []string `json:"missing,omitempty"`
}

func (s *server) list(r *http.Request, f waypost.Filter, out *sender[records.Record]) (result Listed, err error) {
	if result.Complete, err = s.node.Search(r.Context(), f, out.send); err == nil && !result.Complete {
		result.Missing = s.node.Status().Missing
	}
	return result, err
}

var everything = waypost.Filter{Pattern: "*", AllScopes: true}

func (s *server) export(r *http.Request, out *sender[records.Record]) (Listed, error) {
	result, err := s.list(r, everything, out)
	if err == nil && !result.Complete {
		err = errkind.Unavailable("the export is incomplete, because %s", node.Excuse(result.Missing))
	}
	return result, err
}

func (s *server) search(r *http.Request, out *sender[records.Record]) (Listed, error) {
	filter, err := filterParams(r.URL.Query())
	if err != nil {
		return Listed{}, err
	}
	return s.list(r, filter, out)
}

func filterParams(query url.Values) (f waypost.Filter, err error) {
	f = waypost.Filter{Pattern: query.Get("pattern"), Scope: query.Get("scope")}
	if within := query.Get("within"); within != "" {
		if f.Within, err = strconv.ParseFloat(within, 64); err != nil {
			return f, errkind.Invalid("within must be a number of metres, not %.80q", within)
		}
	}
	f.AllScopes, err = boolParam(query, "all_scopes")
	return f, err
}

func paramsOf(f waypost.Filter) url.Values {
	return url.Values{
		"pattern": {f.Pattern}, "within": {strconv.FormatFloat(f.Within, 'g', -1, 64)},
		"scope": {f.Scope}, "all_scopes": {strconv.FormatBool(f.AllScopes)},
	}
}

// Search visits each record that fits a filter once.
func (c *Client) Search(ctx context.Context, f waypost.Filter, visit func(records.Record) error) (complete bool, err error) {
	result, err := c.List(ctx, f, visit)
	return result.Complete, err
}

// List is Search, and also says who is missing.
func (c *Client) List(ctx context.Context, f waypost.Filter, visit func(records.Record) error) (Listed, error) {
	return receive[records.Record, Listed](ctx, c, request{method: http.MethodGet, path: "/v1/search", query: paramsOf(f)}, nil, visit)
}
