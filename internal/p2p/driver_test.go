package p2p_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type blob = wrapperspb.BytesValue

var (
	testProtocol = wire.NewProtocol("test", "1.0.0", 1<<20)
	echo         = wire.NewMethod[*blob, *blob](testProtocol, 1, "echo")
	slow         = wire.NewSlowMethod[*blob, *blob](testProtocol, 2, "slow", time.Minute)
)

func serveEcho(nodes ...p2ptest.Node) {
	for _, n := range nodes {
		n.Run(func(env *wire.Env) { echo.Handle(env, func(r wire.Request[*blob, *blob]) { r.Reply(r.Body) }) })
	}
}

func callEcho(from p2ptest.Node, to wire.Peer, size int) error {
	return from.Do(func(t *wire.Task) error {
		sent := bytes.Repeat([]byte{byte(size)}, size)
		reply, err := echo.Call(t, from.Env(), to, &blob{Value: sent})
		if err == nil && !bytes.Equal(reply.GetValue(), sent) {
			return fmt.Errorf("sent %d bytes and got %d others back", size, len(reply.GetValue()))
		}
		return err
	})
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func TestNodesThatListenOnOneTransportReachAllOthers(t *testing.T) {
	nodes := p2ptest.Start(t, 6, p2ptest.TCP, p2ptest.QUIC, p2ptest.WebSocket)
	serveEcho(nodes...)
	for _, from := range nodes {
		for _, to := range nodes {
			for _, size := range []int{0, 100, 2040, 70_000, 300_000} {
				must(t, callEcho(from, to.Self(), size))
			}
		}
	}
}
