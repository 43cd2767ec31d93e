package sim

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

// workTime is how long work off the event loop takes. It is not zero, so that
// other events can come between starting a disk write and hearing of its end.
const workTime = 100 * time.Microsecond

// maxVerdicts bounds the memory of checked signatures.
const maxVerdicts = 1 << 20

// life is one run of a host, from start to crash, and that run's [wire.Driver].
type life struct {
	host *Host
	self wire.Peer
	zero time.Time
	port wire.Port

	stalled bool
	backlog []*event // what came due during the stall
}

func (l *life) Now() time.Time { return l.zero.Add(l.host.network.now) }

func (l *life) After(d time.Duration, fn func()) wire.Timer {
	e := &event{life: l, fn: fn}
	l.host.network.schedule(d, e)
	return e
}

// Work does the work halfway, so a crash can come before it or just after.
func (l *life) Work(work, done func()) {
	l.After(workTime/2, func() {
		work()
		l.After(workTime/2, done)
	})
}

func (*life) Serve(*wire.Protocol) {}

func (*life) Keep(string, []wire.Peer) {}

func (l *life) Send(to wire.Peer, f wire.Frame) (cold bool, err error) {
	n, from := l.host.network, l.host
	if n.config.Encode {
		if f, err = recode(f); err != nil {
			return false, err
		}
	}
	dest := n.hostAt(to)
	if to.IsClient() {
		if hidden := n.byID[to.ID]; hidden != nil && hidden.called[from] {
			dest = hidden
		}
	}
	if from.called != nil {
		from.called[dest] = true
	}
	if n.Sent != nil {
		meant := dest
		if meant == nil {
			meant = n.byID[to.ID]
		}
		n.Sent(from, meant, f)
	}
	if dest == nil || n.Blocked != nil && n.Blocked(from, dest) || n.Loss > 0 && n.rand.Float64() < n.Loss {
		return false, nil
	}
	p := n.newPost()
	p.from, p.sender, p.to, p.frame = from, l.self, dest, f
	n.schedule(n.Delay(from, dest), &p.event)
	return false, nil
}

func recode(f wire.Frame) (wire.Frame, error) {
	data, err := f.Append(nil)
	if err != nil {
		return f, err
	}
	_, prefix := binary.Uvarint(data)
	return f.Protocol.Decode(data[prefix:])
}

func (n *Network) deliver(p *post) {
	if p.to.life == nil {
		return
	}
	if n.Delivered != nil {
		n.Delivered(p.from, p.to, p.frame)
	}
	p.to.life.port.Deliver(p.sender, p.frame)
}

func (l *life) Sign(data []byte) []byte {
	if l.host.network.config.Honest {
		return []byte(l.host.ID)
	}
	return must(wire.Sign(l.host.key, data))
}

func (l *life) Verify(signer peer.ID, data, signature []byte) bool {
	if l.host.network.config.Honest {
		return string(signature) == string(signer)
	}
	return l.host.network.verifyOnce(func() bool { return wire.Verify(signer, data, signature) }, []byte(signer), data, signature)
}

func (l *life) VerifyEd25519(public, message, signature []byte) bool {
	return l.host.network.verifyOnce(func() bool { return wire.VerifyEd25519(public, message, signature) }, nil, public, message, signature)
}

// verifyOnce checks a signature once for all hosts. The verdict on the same inputs is
// the same everywhere, and checking would otherwise be most of a run's time.
func (n *Network) verifyOnce(verify func() bool, inputs ...[]byte) bool {
	sum := sha256.New()
	for _, part := range inputs {
		sum.Write(binary.AppendUvarint(nil, uint64(len(part))))
		sum.Write(part)
	}
	key := [sha256.Size]byte(sum.Sum(nil))
	ok, known := n.verdicts[key]
	if !known {
		if len(n.verdicts) >= maxVerdicts {
			clear(n.verdicts)
		}
		ok = verify()
		n.verdicts[key] = ok
	}
	return ok
}
