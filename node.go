package waypost

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// joinPatience is how long a request waits for a node that is still joining.
	joinPatience = 5 * time.Second
	// leavePatience bounds the hand-over at Close. The other replicas restore
	// whatever it leaves undone.
	leavePatience = 30 * time.Second
)

var log = golog.Logger("waypost")

// Node is one member of a network. Its methods are safe for concurrent use.
type Node struct {
	folder  *folder
	ownHost host.Host // nil on the caller's host
	driver  *p2p.Driver
	stack   *stack.Stack // only the driver's owner may touch it

	admission admission
	publisher string
	listeners []listener
	announce  []string

	// settled is closed once the node has joined and its folder says so, or once
	// it has given up, for the reason in failure.
	settled chan struct{}
	failure error

	life       context.Context // ends when Close begins
	end        context.CancelFunc
	background sync.WaitGroup
	closeOnce  sync.Once
	closeErr   error
}

// New starts a node, which joins its network in the background. A request waits
// a few seconds for that; [Node.WaitReady] waits for as long as it takes.
func New(config Config) (*Node, error) {
	plan, err := config.check()
	if err != nil {
		return nil, classify(err)
	}
	n := &Node{settled: make(chan struct{})}
	if n.folder, err = openFolder(config.DataDir); err != nil {
		return nil, classify(err)
	}
	n.life, n.end = context.WithCancel(context.Background())
	if err := n.start(&config, plan); err != nil {
		n.end()
		return nil, classify(errors.Join(err, n.release()))
	}
	n.background.Go(n.remember)
	n.background.Go(n.checkServices)
	return n, nil
}

// check finds what is wrong with a configuration before anything is touched,
// and returns the part of the stack's that needs no folder.
func (c *Config) check() (plan stack.Config, err error) {
	if err = c.checkAddrs(&plan); err != nil {
		return plan, err
	}
	if plan.Params, err = c.params(); err != nil {
		return plan, err
	}
	if err = c.planCast(&plan); err != nil {
		return plan, err
	}
	plan.Hopeless = p2p.NotAdmitted
	plan.Records, err = c.records()
	return plan, err
}

func (n *Node) start(config *Config, plan stack.Config) (err error) {
	if n.admission, err = admit(config, n.folder); err != nil {
		return err
	}
	if err := n.recall(config, &plan); err != nil {
		return err
	}
	if plan.Store, err = n.folder.openStore(); err != nil {
		return err
	}
	plan.Services = &stack.ServicesConfig{Store: plan.Store, Unreadable: func(err error) {
		log.Errorw("some services are not advertised again: advertise them anew", "err", err)
	}}
	h, err := n.hostFor(config)
	if err != nil {
		return err
	}
	plan.Records.Publisher, err = publisher(config.PublisherSecret, n.admission.key, h.Peerstore().PrivKey(h.ID()))
	if err != nil {
		return err
	}
	n.namePublisher(plan.Records.Publisher)
	return n.connect(h, config, plan)
}

// recall adds what the folder remembers of the network to the plan.
func (n *Node) recall(config *Config, plan *stack.Config) error {
	last := &n.folder.state
	if !last.member() {
		if len(config.Join) > 0 || config.MDNS {
			return nil
		}
		_, err := plan.Params.Complete()
		return err
	}
	if err := plan.Params.Agree(last.Params); err != nil {
		return err
	}
	// A former client may still be out of reach, so it must not start the network again.
	plan.Params, plan.Returning = last.Params, !last.Client
	for _, p := range parsePeers(last.Peers) {
		if !slices.ContainsFunc(plan.Join, func(given wire.Peer) bool { return given.ID == p.ID }) {
			plan.Join = append(plan.Join, p)
		}
	}
	return nil
}

func (n *Node) hostFor(config *Config) (host.Host, error) {
	if config.Host != nil {
		return config.Host, nil
	}
	identity, err := n.folder.identity()
	if err != nil {
		return nil, err
	}
	if n.ownHost, err = p2p.NewHost(identity, nil); err != nil {
		return nil, err
	}
	n.listeners = listeners(config.Listen, n.folder.state.Listen)
	return n.ownHost, listenAll(n.ownHost, n.listeners)
}

// Close hands the node's records over, for at most 30 seconds, and leaves the
// network. Requests in progress fail with [ErrUnavailable].
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		n.end()
		n.background.Wait()
		ctx, cancel := context.WithTimeout(context.Background(), leavePatience)
		defer cancel()
		err := n.driver.Do(ctx, func(t *wire.Task) error {
			n.stack.Leave(t)
			return nil
		})
		if err != nil {
			log.Warnw("left before every record was handed over", "err", err)
		}
		n.closeErr = classify(n.release())
	})
	return n.closeErr
}

// release closes the driver first, because its work uses the host and the store.
func (n *Node) release() (err error) {
	if n.driver != nil {
		err = n.driver.Close()
	}
	if n.ownHost != nil {
		err = errors.Join(err, n.ownHost.Close())
	}
	return errors.Join(err, n.folder.close())
}

// call runs body as a task of the protocols' owner, once the node has joined.
// Body may use n.stack. It goes on if ctx ends first, so it passes its results
// only by returning them.
func call[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (T, error) {
	if err := n.awaitJoin(ctx); err != nil {
		var none T
		return none, err
	}
	result, err := p2p.Call(ctx, n.driver, body)
	return result, classify(err)
}

func (n *Node) awaitJoin(ctx context.Context) error {
	if n.life.Err() != nil {
		return classify(p2p.ErrClosed)
	}
	select {
	case <-n.settled:
		return n.failure
	default:
	}
	select {
	case <-n.settled:
		return n.failure
	case <-ctx.Done():
		return classify(ctx.Err())
	case <-time.After(joinPatience):
		return n.notReady()
	}
}
