package wire_test

import (
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	text    = wrapperspb.StringValue
	request = wire.Request[*text, *text]
)

const slowDeadline = 2 * time.Minute

var (
	protocol = wire.NewProtocol("test", "1.0.0", 4096)
	prompt   = wire.NewMethod[*text, *text](protocol, 1, "prompt")
	slow     = wire.NewSlowMethod[*text, *text](protocol, 2, "slow", slowDeadline)
)

// pair is a caller and a callee, and the peers that the caller has declared down.
type pair struct {
	*sim.Network
	caller, callee *sim.Host
	downs          int
}

func newPair(t *testing.T, seed uint64) *pair {
	p := &pair{Network: sim.New(sim.Config{Seed: seed, Encode: true})}
	t.Cleanup(p.Close)
	p.caller, p.callee = p.Add(), p.Add()
	p.caller.Env.OnDown(func(wire.Peer) { p.downs++ })
	prompt.Handle(p.callee.Env, func(r request) { r.Reply(r.Body) })
	return p
}

// call returns how the call ended, and how long it took.
func (p *pair) call(m wire.Method[*text, *text], body string) (took time.Duration, err error) {
	began := p.Elapsed()
	err = errors.New("the call never ended")
	p.Do(p.caller, time.Hour, func(t *wire.Task) {
		var reply *text
		if reply, err = m.Call(t, p.caller.Env, p.callee.Peer(), &text{Value: body}); err == nil && reply.GetValue() != body {
			err = errors.New("the reply is another request's")
		}
	})
	return p.Elapsed() - began, err
}
