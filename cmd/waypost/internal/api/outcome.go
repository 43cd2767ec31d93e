package api

import (
	"errors"
	"net/http"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/errkind"
)

// outcome is the body of a failure, and the last line of a stream.
type outcome[R any] struct {
	// Code is "ok", "not_found", "invalid" or "unavailable".
	Code   string `json:"code"`
	Error  string `json:"error,omitempty"`
	Result R      `json:"result,omitzero"`
}

const codeOK = "ok"

// kind is one kind of error as the Go API, JSON and HTTP each name it.
type kind struct {
	err    error
	code   string
	status int
}

// kinds lists the kinds of error. The last is the default for an error of no kind.
var kinds = []kind{
	{waypost.ErrNotFound, "not_found", http.StatusNotFound},
	{waypost.ErrInvalid, "invalid", http.StatusBadRequest},
	{waypost.ErrUnavailable, "unavailable", http.StatusServiceUnavailable},
}

func kindOf(err error) (k kind) {
	for _, k = range kinds {
		if errors.Is(err, k.err) {
			break
		}
	}
	return k
}

func outcomeOf[R any](result R, err error) outcome[R] {
	if err == nil {
		return outcome[R]{Code: codeOK, Result: result}
	}
	return outcome[R]{Code: kindOf(err).code, Error: wording.Text(err.Error()), Result: result}
}

func (o outcome[R]) err() error {
	if o.Code == codeOK {
		return nil
	}
	for _, k := range kinds {
		if k.code == o.Code {
			return errkind.With(k.err, errors.New(o.Error))
		}
	}
	return errkind.Unavailable("%s", o.Error)
}
