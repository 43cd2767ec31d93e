package waypost

import (
	"context"

	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/internal/node"
)

// Node is one member of a network. Its methods are safe for concurrent use.
type Node struct {
	window
	core *node.Node
}

// window lets this module's own programs see more of a node than the API shows.
// The alias gives the embedded field a name that is not exported.
type window = inspect.Window

// New starts a node, which joins its network in the background. A request waits
// a few seconds for that; [Node.WaitReady] waits for as long as it takes.
func New(config Config) (*Node, error) {
	settings := node.Config(config)
	plan, err := settings.Plan()
	if err != nil {
		return nil, node.Classify(err)
	}
	core, err := node.Start(settings, plan)
	if err != nil {
		return nil, err
	}
	return wrap(core), nil
}

func wrap(core *node.Node) *Node { return &Node{inspect.NewWindow(core.Driver, core.Stack), core} }

// WaitReady waits until the node has joined the overlay and holds its records.
// It fails early if the network refuses the node.
func (n *Node) WaitReady(ctx context.Context) error { return n.core.WaitReady(ctx) }

// Wait returns nil when ctx ends. Before that it returns why the node cannot go
// on: the network refused it, its store is damaged, it is a copy of a node that is
// running already, or it was closed.
func (n *Node) Wait(ctx context.Context) error { return n.core.Wait(ctx) }

// Close hands the node's records over, for at most 30 seconds, and leaves the
// network. Requests in progress fail with [ErrUnavailable].
func (n *Node) Close() error { return n.core.Close() }
