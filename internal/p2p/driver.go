package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/internal/wire"
)

var log = golog.Logger("waypost/p2p")

const (
	protocolPrefix = "/waypost/"
	// flushTimeout is how long Close waits for peers to take the frames still queued.
	flushTimeout = time.Second
)

// Config says how a node uses libp2p.
type Config struct {
	// Host is the caller's own host, which Close leaves open. If it is nil, the
	// driver makes one from Identity and Listen.
	Host host.Host
	// Dedicated says that Host came from [NewHost] and serves nothing else, so the
	// driver may close its idle connections. One that the driver makes always is.
	Dedicated bool
	// Identity defaults to a new Ed25519 key.
	Identity crypto.PrivKey
	// Listen may be empty, for a node that only dials.
	Listen []ma.Multiaddr
	// Announce, if set, is what peers are told in place of the host's addresses.
	Announce []ma.Multiaddr
	// NetworkKey admits members. It is empty in an open network.
	NetworkKey []byte
	// LastEpoch is the epoch that this identity last had, if that is known. Epochs
	// follow the clock, so it matters only after the clock was set back.
	LastEpoch uint64
}

// Driver runs one Env on a libp2p host. Its methods are safe for concurrent use.
type Driver struct {
	host      host.Host
	dedicated bool
	ownsHost  bool
	identity  crypto.PrivKey
	admission admission
	announce  []ma.Multiaddr
	self      atomic.Pointer[wire.Peer]
	moved     chan struct{} // tells mDNS that this node's addresses changed
	protocols sync.Map      // protocol.ID to *wire.Protocol
	started   time.Time

	run          uint64 // tells this process from a twin
	twinned      chan *TwinError
	checkingTwin atomic.Bool
	spoke        atomic.Bool // some peer has been admitted

	env     *wire.Env
	port    wire.Port
	mailbox mailbox
	workers workers

	// Only the event loop touches these.
	tasks     wire.Pool
	timers    timers
	remotes   map[peer.ID]*remote
	kept      map[string][]peer.ID
	dirty     []*sendQueue // have frames that their writers were not told of
	trimmer   wire.Timer
	hidden    bool
	dialBacks int

	queued     atomic.Int64 // bytes in all send queues
	callers    atomic.Int32
	opening    atomic.Int32
	handshakes atomic.Int32

	stopped    chan struct{}   // closed once the Env will run no more
	ctx        context.Context // ends every stream and dial
	cancel     context.CancelFunc
	streams    group
	background sync.WaitGroup
	closeOnce  sync.Once
	closeErr   error
}

// New starts a driver. Until a protocol has a handler, peers that use it hear
// that this node is absent.
func New(config Config) (*Driver, error) {
	h := config.Host
	if h == nil {
		var err error
		if h, err = NewHost(config.Identity, config.Listen); err != nil {
			return nil, err
		}
	}
	d := &Driver{
		host: h, ownsHost: config.Host == nil, dedicated: config.Host == nil || config.Dedicated,
		identity:  h.Peerstore().PrivKey(h.ID()),
		admission: newAdmission(config.NetworkKey), announce: config.Announce,
		started: time.Now(), remotes: map[peer.ID]*remote{}, kept: map[string][]peer.ID{},
		stopped: make(chan struct{}), moved: make(chan struct{}, 1),
		run: rand.Uint64(), twinned: make(chan *TwinError, 1),
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	if err := d.start(config.LastEpoch); err != nil {
		d.cancel()
		return nil, errors.Join(err, d.closeHost())
	}
	return d, nil
}

func (d *Driver) start(lastEpoch uint64) error {
	if d.identity == nil {
		return errors.New("the libp2p host's peerstore lacks the host's own private key")
	}
	if slices.Contains(d.host.Mux().Protocols(), protocolPrefix) {
		return errors.New("the libp2p host already has a waypost node: give each node its own host")
	}
	changes, err := d.subscribeToAddrs()
	if err != nil {
		return fmt.Errorf("watch the host's addresses: %w", err)
	}
	self := newPeer(d.host.ID(), d.addrsToAnnounce(), epochAfter(lastEpoch))
	d.self.Store(&self)
	d.mailbox.wake = make(chan struct{}, 1)
	d.timers.fire = func() { d.post(d.fireTimers) }
	d.workers.finish = func(done func()) { d.enter(done) }
	d.env, d.port = wire.New((*envDriver)(d), self, rand.Uint64(), &d.tasks)
	dialBack.Handle(d.env, d.serveDialBack)
	meetTwin.Handle(d.env, d.serveTwin)
	d.background.Go(d.emptyMailbox)
	d.background.Go(func() { d.followAddrs(changes) })
	d.host.SetStreamHandlerMatch(protocolPrefix, func(id protocol.ID) bool {
		return strings.HasPrefix(string(id), protocolPrefix)
	}, d.accept)
	return nil
}

// Env returns the node's Env, which may be used only inside [Driver.Run],
// [Driver.Do], [Driver.Post], [Call] and whatever they set off.
func (d *Driver) Env() *wire.Env { return d.env }

// Host returns the libp2p host.
func (d *Driver) Host() host.Host { return d.host }

// Self returns this node, with the addresses that it has now.
func (d *Driver) Self() wire.Peer { return *d.self.Load() }

// Close ends every task, gives queued frames a moment to leave, and waits for
// work that has begun. It must not be called on the event loop.
func (d *Driver) Close() error {
	d.closeOnce.Do(func() {
		d.host.RemoveStreamHandler(protocolPrefix)
		d.post(d.stop)
		<-d.stopped
		giveUp := time.AfterFunc(flushTimeout, d.cancel)
		d.streams.closeAndWait()
		giveUp.Stop()
		d.cancel()
		d.workers.close()
		d.background.Wait()
		d.closeErr = d.closeHost()
	})
	return d.closeErr
}

// stop is the event loop's last step.
func (d *Driver) stop() {
	d.port.Close()
	d.tasks.Close()
	d.timers.stop()
	for tag := range d.kept {
		d.keep(tag, nil)
	}
	for _, r := range d.remotes {
		d.host.ConnManager().UntagPeer(r.peer.ID, memberTag)
		r.finish()
	}
	d.mailbox.close()
	close(d.stopped)
}

func (d *Driver) closeHost() error {
	if !d.ownsHost {
		return nil
	}
	return d.host.Close()
}

// uptime is the clock for durations. It is never zero, so zero can mean never.
func (d *Driver) uptime() time.Duration { return time.Since(d.started) + 1 }

// envDriver is the Driver as its Env sees it. It is a separate type so that Driver
// does not export methods that are safe only on the event loop.
type envDriver Driver

func (*envDriver) Now() time.Time { return time.Now() }

func (w *envDriver) After(wait time.Duration, fn func()) wire.Timer {
	return (*Driver)(w).after(wait, fn)
}

func (w *envDriver) Work(work, done func()) { w.workers.add(job{work, done}) }

func (w *envDriver) Serve(p *wire.Protocol) { w.protocols.Store(protocol.ID(p.ID), p) }

func (w *envDriver) Send(to wire.Peer, f wire.Frame) (bool, error) { return (*Driver)(w).send(to, f) }

func (w *envDriver) Keep(tag string, peers []wire.Peer) { (*Driver)(w).keep(tag, peers) }

func (w *envDriver) Sign(data []byte) []byte {
	signature, err := wire.Sign(w.identity, data)
	if err != nil {
		log.Errorw("cannot sign, so peers will refuse the message", "err", err)
	}
	return signature
}

func (*envDriver) Verify(signer peer.ID, data, signature []byte) bool {
	return wire.Verify(signer, data, signature)
}

func (*envDriver) VerifyEd25519(public, message, signature []byte) bool {
	return wire.VerifyEd25519(public, message, signature)
}

// group is a WaitGroup that goroutines may try to join while it is being closed.
type group struct {
	mu      sync.Mutex
	closed  bool
	members sync.WaitGroup
}

func (g *group) join() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		g.members.Add(1)
	}
	return !g.closed
}

func (g *group) closeAndWait() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.members.Wait()
}
