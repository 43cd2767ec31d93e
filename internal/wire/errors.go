package wire

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// The ways in which a request fails. Test for them with [errors.Is].
var (
	// ErrBusy asks the original caller to slow down and try again.
	ErrBusy = errors.New("busy")
	// ErrAbsent says that the peer is up but not a member of this overlay instance.
	ErrAbsent = errors.New("not a member of the overlay")
	// ErrRefused says that the request is wrong and trying again will not help.
	ErrRefused = errors.New("refused")
	// ErrUnreachable says that the peer that was called does not answer.
	ErrUnreachable = errors.New("unreachable")
	// ErrTimeout says that the peer is alive but did not finish in time.
	ErrTimeout = errors.New("timed out")
)

// Two causes of [ErrUnreachable] that a driver can tell from silence.
var (
	// ErrNotRunning says that the peer's machine is up, and refuses the connection.
	ErrNotRunning = errors.New("not running")
	// ErrClocks says that the handshake failed because the two clocks are too far apart.
	ErrClocks = errors.New("the clocks differ")
)

const maxFailureText = 1024

// Refuse returns an error that matches [ErrRefused], here and at the caller.
func Refuse(text string) error { return &remoteError{code: Failure_REFUSED, text: text} }

// Gone reports whether err says that the peer that was called is unreachable, or is
// not a member of the overlay. [Env.OnDown] has then been told already.
func Gone(err error) bool { return errors.Is(err, ErrUnreachable) || errors.Is(err, ErrAbsent) }

// remoteError is an error that has crossed the network, or is about to.
type remoteError struct {
	code Failure_Code
	text string
}

func (f *remoteError) Error() string { return f.text }

func (f *remoteError) Is(target error) bool { return target == sentinels[f.code] }

var sentinels = map[Failure_Code]error{
	Failure_BUSY:    ErrBusy,
	Failure_ABSENT:  ErrAbsent,
	Failure_REFUSED: ErrRefused,
}

// failureOf prepares err for the caller. A wrapped ErrAbsent or an ErrUnreachable is
// about a third node, and would make the caller drop this one. So only a bare
// ErrAbsent is sent as ABSENT.
func failureOf(err error) *Failure {
	f := &Failure{Text: Printable(err.Error())}
	switch {
	case err == ErrAbsent: //nolint:errorlint // a wrapped one is about another node
		f.Code = Failure_ABSENT
	case errors.Is(err, ErrBusy):
		f.Code = Failure_BUSY
	case errors.Is(err, ErrRefused):
		f.Code = Failure_REFUSED
	}
	return f
}

func errorOf(f *Failure) error { return &remoteError{code: f.GetCode(), text: Printable(f.GetText())} }

// Printable bounds the length of text from a peer, and keeps control codes out of
// terminals.
func Printable(text string) string {
	if len(text) > maxFailureText {
		text = text[:maxFailureText]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

func unreachable(p Peer, cause error) error {
	return fmt.Errorf("peer %s is %w: %w", p, ErrUnreachable, cause)
}
