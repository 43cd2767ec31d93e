package sim

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

// Host is one simulated machine. It keeps its identity across restarts.
type Host struct {
	Index int
	ID    peer.ID
	// Env is the running process's. A restart replaces it.
	Env *wire.Env
	// Skew is added to the host's clock from its next start on.
	Skew time.Duration

	network *Network
	key     crypto.PrivKey
	life    *life // nil while the host is down
	starts  uint64
	addr    [8]byte        // its index, and the start at which it moved there
	called  map[*Host]bool // nil unless the host is hidden
}

// card is a contact with all that it points to. Every frame reads one, and in one
// piece it costs one wait for memory instead of four.
type card struct {
	contact wire.Contact
	addrs   [1][]byte
	addr    [8]byte
	id      [38]byte
}

// Add starts a new host.
func (n *Network) Add() *Host {
	var seed []byte
	for len(seed) < ed25519.SeedSize {
		seed = binary.BigEndian.AppendUint64(seed, n.rand.Uint64())
	}
	key := must(crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed)))
	h := &Host{Index: len(n.hosts), ID: must(peer.IDFromPrivateKey(key)), network: n, key: key}
	n.hosts = append(n.hosts, h)
	n.byID[h.ID] = h
	h.Move()
	return h
}

// Up reports whether the host is running.
func (h *Host) Up() bool { return h.life != nil }

// Peer returns the host's latest contact.
func (h *Host) Peer() wire.Peer { return h.Env.Self() }

// Run calls fn now, as the owner of the host's protocol state. It is for the
// script of a run, not for code on a host. It does nothing while the host is down.
func (h *Host) Run(fn func()) {
	if h.life != nil {
		h.life.port.Run(fn)
	}
}

// Go starts a task on the host, like Run.
func (h *Host) Go(body func(*wire.Task)) { h.Run(func() { h.Env.Go(body) }) }

// Crash stops the host without a word to anyone. Like Run, it is for the script.
func (h *Host) Crash() {
	if h.life != nil {
		h.life.port.Close()
		h.life = nil
	}
}

// Stall stops the host for d, as SIGSTOP or a paused virtual machine does. Its
// clock runs on. Its timers and the frames sent to it wait, and then run in order.
func (h *Host) Stall(d time.Duration) {
	l, n := h.life, h.network
	if l == nil || l.stalled {
		return
	}
	l.stalled = true
	n.After(d, func() {
		backlog := l.backlog
		l.stalled, l.backlog = false, nil
		for _, e := range backlog {
			if h.life == l {
				n.Cause = e.cause
				e.run(n)
			}
		}
	})
}

// Stalled reports whether the host is in a [Host.Stall].
func (h *Host) Stalled() bool { return h.life != nil && h.life.stalled }

// Restart crashes the host if it is up, and gives it a new Env at the same address.
func (h *Host) Restart() {
	h.Crash()
	h.starts++
	c := &card{addr: h.addr}
	c.contact.Peer, c.contact.Epoch, c.addrs[0] = append(c.id[:0], h.ID...), h.starts, c.addr[:]
	if clear(h.called); h.called == nil {
		c.contact.Addrs = c.addrs[:]
	}
	self, _ := wire.PeerFrom(&c.contact)
	h.life = &life{host: h, self: self, zero: epoch.Add(h.Skew)}
	h.Env, h.life.port = wire.New(h.life, self, h.network.rand.Uint64(), &h.network.pool)
}

// Move is Restart at a new address. Frames sent to the old one are lost.
func (h *Host) Move() {
	binary.BigEndian.PutUint64(h.addr[:], uint64(h.Index)<<32|h.starts)
	h.Restart()
}

// Hide is Restart with no address, as behind a NAT. From then on the host hears
// only from hosts that it has sent to since it last started.
func (h *Host) Hide() {
	h.called = map[*Host]bool{}
	h.Restart()
}

// hostAt returns the host that now has the peer's address, or nil.
func (n *Network) hostAt(p wire.Peer) *Host {
	for _, addr := range p.Contact().GetAddrs() {
		if len(addr) < 4 {
			continue
		}
		if i := int(binary.BigEndian.Uint32(addr)); i < len(n.hosts) && bytes.Equal(n.hosts[i].addr[:], addr) {
			return n.hosts[i]
		}
	}
	return nil
}

// must is for errors that only a bug in the simulator can cause.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
