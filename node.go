package waypost

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"sync"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// joinPatience is how long a request waits for a node that is still joining.
const joinPatience = 5 * time.Second

var log = golog.Logger("waypost")

// Node is one member of a network. Its methods are safe for concurrent use.
type Node struct {
	window

	folder  *folder
	ownHost host.Host // nil on the caller's host
	driver  *p2p.Driver
	stack   *stack.Stack // only the driver's owner may touch it
	intake  intake

	admission admission
	publisher string
	bindings  []binding
	announce  []string

	// settled is closed once the node has joined and its folder says so, or once
	// it has given up, for the reason in failure.
	settled chan struct{}
	failure error
	// retired is closed once the node has left because its store is damaged.
	retired chan struct{}

	life       context.Context // ends when Close begins
	end        context.CancelFunc
	background sync.WaitGroup
	closeOnce  sync.Once
	closeErr   error
}

// window gives the embedded field a name that is not exported.
type window = inspect.Window

// New starts a node, which joins its network in the background. A request waits
// a few seconds for that; [Node.WaitReady] waits for as long as it takes.
func New(config Config) (*Node, error) {
	plan, err := config.plan()
	if err != nil {
		return nil, classify(err)
	}
	return launch(config, plan)
}

func launch(config Config, plan stack.Config) (_ *Node, err error) {
	n := &Node{settled: make(chan struct{}), retired: make(chan struct{})}
	if n.folder, err = openFolder(config.DataDir); err != nil {
		return nil, classify(err)
	}
	n.life, n.end = context.WithCancel(context.Background())
	if err := n.start(&config, plan); err != nil {
		n.end()
		return nil, classify(errors.Join(err, n.release()))
	}
	n.window = inspect.NewWindow(n.driver, n.stack)
	n.background.Go(n.remember)
	n.background.Go(n.checkServices)
	n.background.Go(n.retireOnDamage)
	return n, nil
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
	plan.Services.Store, plan.Services.Unreadable = plan.Store, func(err error) {
		log.Errorw("some services are not advertised again: advertise them anew", "err", err)
	}
	h, err := n.hostFor(config)
	if err != nil {
		return err
	}
	plan.Records.Publisher, err = publisher(config.PublisherSecret, n.admission.key, h.Peerstore().PrivKey(h.ID()))
	if err != nil {
		return err
	}
	n.publisher = signed.Publisher(plan.Records.Publisher.Public().(ed25519.PublicKey))
	return n.connect(h, config, plan)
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
	if errors.Is(err, overlays.ErrNotJoined) {
		err = cmp.Or(n.notReady(), err)
	}
	return result, classify(err)
}

func (n *Node) awaitJoin(ctx context.Context) error {
	if n.life.Err() != nil {
		return classify(p2p.ErrClosed)
	}
	if err := n.folder.damage(); err != nil {
		return classify(err)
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
