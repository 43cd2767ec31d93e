// Package node runs one node on a real host. It opens the data folder, starts
// libp2p and the protocol stack, keeps the folder up to date, and passes callers'
// requests to the event loop. Package waypost is the public API over it.
package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/datadir"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
)

var log = golog.Logger("waypost")

// Reword is applied to the advice that a node logs. The program sets it before it starts a
// node, to have flags named in place of Go identifiers.
var Reword = func(advice string) string { return advice }

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	// Stack belongs to the event loop: use it only in a function given to [Call] or [Write].
	Stack  *stack.Stack
	Driver *p2p.Driver
	// Publisher names the key that signs this node's records.
	Publisher string

	dir       *datadir.Dir
	ownHost   host.Host // nil if the host is the caller's
	admission datadir.Admission
	bindings  []datadir.Binding
	announce  []string
	site      siteSettings
	writes    writeLimiter
	// ShortWrites counts the writes that reached fewer nodes or sites than they should have.
	ShortWrites atomic.Uint64

	// joinDone is closed once the node has joined and saved that in its folder,
	// or has given up. JoinErr, which may be read from then on, says which.
	joinDone chan struct{}
	joinErr  error
	// retired is closed once the node has stopped working by itself. Fault says why.
	retired chan struct{}
	fault   error

	ctx        context.Context // ends when Close begins
	cancel     context.CancelFunc
	background sync.WaitGroup
	closeOnce  sync.Once
	closeErr   error
}

// Start starts a node, which joins its network in the background. The plan is
// what [Config.Plan] returned.
func Start(config Config, plan stack.Config) (_ *Node, err error) {
	n := &Node{joinDone: make(chan struct{}), retired: make(chan struct{})}
	if n.dir, err = datadir.Open(config.DataDir); err != nil {
		return nil, Classify(err)
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	if err := n.open(&config, plan); err != nil {
		n.cancel()
		return nil, Classify(errors.Join(err, n.release()))
	}
	n.background.Go(n.remember)
	n.background.Go(n.checkServices)
	n.background.Go(n.retireOnFault)
	n.background.Go(n.watchHealth)
	return n, nil
}

// open completes the plan from the data folder, and starts the stack on a host.
func (n *Node) open(config *Config, plan stack.Config) (err error) {
	if plan.Store, err = n.dir.OpenStore(); err != nil {
		return err
	}
	access := datadir.Access{Secret: config.Secret, Open: config.Open, Joining: len(config.Join) > 0 || config.Client}
	if access.Unused, err = isEmpty(plan.Store); err != nil {
		return err
	}
	mirrorEmpty, err := n.planSite(config, &plan)
	if err != nil {
		return err
	}
	access.Unused = access.Unused && mirrorEmpty
	if n.admission, err = n.dir.Admit(access); err != nil {
		return err
	}
	if n.admission.Moves {
		n.dir.Last = datadir.State{Listen: n.dir.Last.Listen, Announce: n.dir.Last.Announce, Epoch: n.dir.Last.Epoch, Addrs: n.dir.Last.Addrs}
	}
	if err := n.recall(config, &plan, access.Unused); err != nil {
		return err
	}
	if plan.Roster.ForgetAfter == 0 {
		if plan.Roster.ForgetAfter = defaultForgetAfter; n.admission.Open() {
			plan.Roster.ForgetAfter = openForgetAfter
		}
	}
	plan.Services.Store, plan.Services.Unreadable = plan.Store, func(err error) {
		log.Errorw("some services are not advertised again: advertise them anew", "err", err)
	}
	h, err := n.hostFor(config)
	if err != nil {
		return err
	}
	plan.Records.Publisher, err = datadir.PublisherKey(config.PublisherSecret, n.admission.Key, h.Peerstore().PrivKey(h.ID()))
	if err != nil {
		return err
	}
	n.Publisher = signed.Publisher(plan.Records.Publisher.Public().(ed25519.PublicKey))
	return n.connect(h, config, plan)
}

func isEmpty(st store.Store) (empty bool, err error) {
	empty = true
	err = st.Scan(store.Copies, nil, nil, func(_, _ []byte) bool {
		empty = false
		return false
	})
	return empty, err
}

// Now returns the network's time, which is not this machine's if its clock is wrong.
func (n *Node) Now() time.Time { return time.Now().Add(-n.Driver.Env().ClockError()) }

// Closing is closed when [Node.Close] begins.
func (n *Node) Closing() <-chan struct{} { return n.ctx.Done() }
