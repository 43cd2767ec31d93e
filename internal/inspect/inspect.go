// Package inspect shows this module's own programs what the Go API leaves out,
// because it belongs to one overlay or scheme and must stay free to change.
package inspect

import (
	"context"
	"time"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/records"
)

// Node is a *waypost.Node, which gets this method by embedding a [Window].
type Node interface{ view() Window }

// Window gives this package access to a node's stack. It has no exported field or
// method, so a type that embeds it exports nothing more.
type Window struct {
	driver *p2p.Driver
	stack  *stack.Stack
}

// NewWindow returns the window onto a stack that runs on a driver.
func NewWindow(driver *p2p.Driver, s *stack.Stack) Window { return Window{driver, s} }

func (w Window) view() Window { return w }

// read runs body on the node's event loop. It fails if the node is in no network yet.
func read[T any](ctx context.Context, node Node, body func(*stack.Stack, *wire.Task) (T, error)) (T, error) {
	w := node.view()
	return p2p.Call(ctx, w.driver, func(t *wire.Task) (none T, _ error) {
		if w.stack.Params == nil {
			return none, overlays.ErrNotJoined
		}
		return body(w.stack, t)
	})
}

// Table lists the nodes that this one routes through.
func Table(ctx context.Context, node Node) ([]overlays.Link, error) {
	return read(ctx, node, func(s *stack.Stack, _ *wire.Task) ([]overlays.Link, error) { return s.Overlay.Table(), nil })
}

// Catalog asks every node for the names of its services.
func Catalog(ctx context.Context, node Node) (stack.Catalog, error) {
	return read(ctx, node, (*stack.Stack).Catalog)
}

// HasBelow reports whether the nearest mirror has a name under a DNS name, or a longer number that
// starts with a phone number. It is false if there is no mirror to ask.
func HasBelow(ctx context.Context, node Node, scope string, key records.Key) (bool, error) {
	return read(ctx, node, func(s *stack.Stack, t *wire.Task) (bool, error) { return s.Mirror.HasBelow(t, scope, key) })
}

// ClockError returns how far the node's clock is ahead of the other members'.
func ClockError(node Node) time.Duration { return node.view().driver.Env().ClockError() }

// Details is the part of a node's status that depends on how it works inside.
type Details struct {
	// Base is set for Pastry, and Dims for CAN.
	Base int `json:"base,omitempty"`
	Dims int `json:"dims,omitempty"`
	// Aside says that the node has left the overlay until its disk is mended.
	Aside bool `json:"aside,omitempty"`
	// Partial is the share of all keys that the node owns and cannot call a miss final for.
	Partial float64 `json:"partial,omitempty"`
	// ClockErrorMS is how far its clock is ahead of the other members', if that is over a minute either way.
	ClockErrorMS int64 `json:"clock_error_ms,omitempty"`
	// Tree is nil unless the node has lately taken part in the scheme "tree".
	Tree *Tree `json:"tree,omitempty"`
}

// Tree is a node's position in the scheme "tree".
type Tree struct {
	// Level is the highest at which the node runs a server, or 0 if it runs none.
	Level int `json:"level"`
	// Parent is a peer ID. A server with none is a root.
	Parent   string `json:"parent,omitempty"`
	Children int    `json:"children"`
	// Load is the share of the node's lookup rate that is in use.
	Load float64 `json:"load"`
	// SpreadRange and CoreRange are how many rings of neighbouring servers hold
	// hints and replicates of this node's. They are zero except in a flash crowd.
	SpreadRange int `json:"spread_range"`
	CoreRange   int `json:"core_range"`
}

// Describe returns a node's details. They are zero if it is closed or in no
// network yet, which its status reports.
func Describe(node Node) Details {
	details, _ := read(context.Background(), node, func(s *stack.Stack, _ *wire.Task) (Details, error) {
		details := Details{
			Base: int(s.Params.Base), Dims: int(s.Params.Dims),
			Aside: s.Aside(), Partial: s.Health().Partial, ClockErrorMS: ClockError(node).Milliseconds(),
		}
		if tree := s.RangeTree.State(); tree.Awake {
			details.Tree = &Tree{tree.Level, tree.Parent.String(), tree.Children, tree.Load, tree.Spread, tree.Core}
		}
		return details, nil
	})
	return details
}
