package p2p_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/waypost/waypost/internal/p2p"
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
	if err != nil {
		tb.Helper()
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

var transports = map[string]string{"tcp": p2ptest.TCP, "quic": p2ptest.QUIC, "ws": p2ptest.WebSocket}

func listenOn(tb testing.TB, texts ...string) []ma.Multiaddr {
	tb.Helper()
	addrs, err := p2p.ParseListen(texts)
	must(tb, err)
	return addrs
}

func parsePeer(tb testing.TB, text string) wire.Peer {
	tb.Helper()
	peers, err := p2p.ParsePeers([]string{text})
	must(tb, err)
	return peers[0]
}

func TestNamesAndIPv6AddressesAreDialled(t *testing.T) {
	for name, listen := range transports {
		t.Run("dns4/"+name, func(t *testing.T) {
			nodes := p2ptest.Start(t, 2, strings.Replace(listen, "/ip4/127.0.0.1", "/dns4/localhost", 1))
			serveEcho(nodes...)
			named := strings.Replace(p2p.Addrs(nodes[1].Self())[0], "/ip4/127.0.0.1", "/dns4/localhost", 1)
			must(t, callEcho(nodes[0], parsePeer(t, named), 10))
		})
		t.Run("ip6/"+name, func(t *testing.T) {
			probe, err := net.Listen("tcp6", "[::1]:0")
			if err != nil {
				t.Skip("this machine has no IPv6 loopback")
			}
			must(t, probe.Close())
			nodes := p2ptest.Start(t, 2, p2ptest.TCP, strings.Replace(listen, "/ip4/127.0.0.1", "/ip6/::1", 1))
			serveEcho(nodes...)
			must(t, callEcho(nodes[0], nodes[1].Self(), 10))
		})
	}
}

func TestAPortThatIsTakenIsAnError(t *testing.T) {
	for _, listen := range transports {
		taken := p2ptest.Start(t, 1, listen)[0].Host().Addrs()[0].String()
		_, err := p2p.New(p2p.Config{Listen: listenOn(t, p2ptest.TCP, taken)})
		if err == nil || !strings.Contains(err.Error(), taken) {
			t.Errorf("a second node on %s: %v", taken, err)
		}
	}
}

func TestFramesStayInOrderWhenBothSidesOpenAtOnceAndCloseFlushesThem(t *testing.T) {
	const count = 5000
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			nodes := p2ptest.Start(t, 2, listen)
			got := make([][]string, 2)
			for i, n := range nodes {
				n.Run(func(env *wire.Env) {
					echo.Handle(env, func(r wire.Request[*blob, *blob]) { got[i] = append(got[i], string(r.Body.GetValue())) })
				})
			}
			send := func(from, number int) {
				must(t, nodes[from].Post(func() {
					if err := echo.Notify(nodes[from].Env(), nodes[1-from].Self(), &blob{Value: fmt.Appendf(nil, "%06d", number)}); err != nil {
						t.Error(err)
					}
				}))
			}
			for number := range count {
				send(0, number)
				send(1, number)
			}
			nodes[0].Await("every frame", func() bool { return len(got[0]) == count })
			send(0, count)
			must(t, nodes[0].Close())
			nodes[1].Await("every frame", func() bool { return len(got[1]) == count+1 })
			if !slices.IsSorted(got[0]) || !slices.IsSorted(got[1]) {
				t.Fatal("frames overtook each other")
			}
		})
	}
}

func TestAClosedPeerIsReportedAndARestartedOneIsReachedAtOnce(t *testing.T) {
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			nodes := p2ptest.Start(t, 2, listen)
			asker, first := nodes[0], nodes[1]
			closed := false
			asker.Run(func(env *wire.Env) { env.OnClosed(func(wire.Peer) { closed = true }) })
			serveEcho(nodes...)
			must(t, callEcho(asker, first.Self(), 1))
			config := p2p.Config{
				Identity: first.Host().Peerstore().PrivKey(first.Self().ID), Listen: first.Host().Addrs(), NetworkKey: p2ptest.Key(),
			}
			must(t, first.Close())
			asker.Await("the report of the closing", func() bool { return closed })
			if name != "quic" { // which has no refusal, only a timeout
				if err := callEcho(asker, first.Self(), 1); !errors.Is(err, wire.ErrUnreachable) {
					t.Fatalf("a call to the closed peer: %v", err)
				}
			}

			second := p2ptest.StartWith(t, config)
			serveEcho(second)
			must(t, callEcho(asker, first.Self(), 1))
			must(t, second.Close())

			config.Listen, config.LastEpoch = listenOn(t, listen), second.Self().Contact().GetEpoch()+1e9
			moved := p2ptest.StartWith(t, config)
			serveEcho(moved)
			if epoch := moved.Self().Contact().GetEpoch(); !second.Self().Newer(first.Self()) || epoch <= config.LastEpoch {
				t.Fatal("the epoch did not rise")
			}
			must(t, callEcho(asker, moved.Self(), 1))
		})
	}
}

func TestAFailedDialSaysWhy(t *testing.T) {
	nodes := p2ptest.Start(t, 4)
	asker, gone, other, unmet := nodes[0], nodes[1], nodes[2], nodes[3]
	bare, err := p2p.NewHost(nil, listenOn(t, p2ptest.TCP))
	must(t, err)
	defer func() { must(t, bare.Close()) }()
	must(t, gone.Close())
	noAddrs := p2ptest.StartWith(t, p2p.Config{})
	for want, to := range map[string]wire.Peer{
		"connection refused":                     gone.Self(),
		"another peer, " + other.Self().String(): parsePeer(t, fmt.Sprintf("%s/p2p/%s", other.Host().Addrs()[0], unmet.Self())),
		"no waypost node":                        parsePeer(t, fmt.Sprintf("%s/p2p/%s", bare.Addrs()[0], bare.ID())),
		"no address":                             noAddrs.Self(),
	} {
		if err := callEcho(asker, to, 1); !errors.Is(err, wire.ErrUnreachable) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestANodeWithNoAddressIsCalledBackOnItsOwnConnection(t *testing.T) {
	member, client := p2ptest.Start(t, 1)[0], p2ptest.StartWith(t, p2p.Config{NetworkKey: p2ptest.Key()})
	serveEcho(client)
	must(t, client.Do(func(t *wire.Task) error {
		_, err := client.Env().Ping(t, wire.NewProtocol("other", "1.0.0", 100), member.Self())
		return err
	}))
	must(t, callEcho(member, client.Self(), 1))
}

func TestAPeerIsAbsentNotDeadUntilItServesTheProtocol(t *testing.T) {
	nodes := p2ptest.Start(t, 2)
	if err := callEcho(nodes[0], nodes[1].Self(), 100_000); !errors.Is(err, wire.ErrAbsent) {
		t.Fatal(err)
	}
	serveEcho(nodes[1])
	must(t, callEcho(nodes[0], nodes[1].Self(), 100_000))
}

func TestACallersOwnHostStaysOpenWithItsOtherPeers(t *testing.T) {
	own, err := libp2p.New(libp2p.ListenAddrStrings(p2ptest.TCP))
	must(t, err)
	defer func() { must(t, own.Close()) }()
	stranger, err := p2p.NewHost(nil, nil)
	must(t, err)
	defer func() { must(t, stranger.Close()) }()
	must(t, stranger.Connect(context.Background(), peer.AddrInfo{ID: own.ID(), Addrs: own.Addrs()}))

	member, config := p2ptest.Start(t, 1)[0], p2p.Config{Host: own, NetworkKey: p2ptest.Key()}
	for range 2 {
		node := p2ptest.StartWith(t, config)
		if _, err := p2p.New(config); err == nil {
			t.Fatal("one host took two nodes")
		}
		serveEcho(node)
		must(t, callEcho(member, node.Self(), 1))
		node.Run(func(env *wire.Env) { env.Keep("table", []wire.Peer{member.Self()}) })
		kept := own.ConnManager().IsProtected(member.Self().ID, "")
		must(t, node.Close())
		if !kept || own.ConnManager().IsProtected(member.Self().ID, "") {
			t.Fatal("a kept peer should be protected until Close, and no longer")
		}
	}
	if own.Network().Connectedness(stranger.ID()) != network.Connected {
		t.Fatal("the host lost its other peer")
	}
}

func TestANewAddressRaisesTheEpoch(t *testing.T) {
	node := p2ptest.Start(t, 1)[0]
	old := node.Self()
	must(t, node.Host().Network().Listen(listenOn(t, p2ptest.QUIC)...))
	node.Await("the new address", func() bool { return node.Env().Self().Newer(old) && len(p2p.Addrs(node.Env().Self())) == 2 })
}

func TestADialBackTellsAWorkingAddressFromADeadOne(t *testing.T) {
	nodes := p2ptest.Start(t, 3)
	member, open, dead := nodes[0], nodes[1], nodes[2].Host().Addrs()
	must(t, nodes[2].Close())
	hidden := p2ptest.StartWith(t, p2p.Config{Listen: listenOn(t, p2ptest.TCP), Announce: dead, NetworkKey: p2ptest.Key()})
	check := func(n p2ptest.Node) string {
		why, err := p2p.Call(t.Context(), n.Driver, func(t *wire.Task) (string, error) { return n.Undialable(t, member.Self()) })
		must(t, err)
		return why
	}
	if why := check(open); why != "" {
		t.Error(why)
	}
	if why := check(hidden); !strings.Contains(why, dead[0].String()+": connection refused") {
		t.Errorf("a node that announces a closed port heard %q", why)
	}
}

func TestAnAddressThatAPersonGaveIsTriedDespiteAnOlderContactFromThePeer(t *testing.T) {
	nodes := p2ptest.Start(t, 2)
	asker, first := nodes[0], nodes[1]
	serveEcho(first)
	must(t, callEcho(asker, first.Self(), 1))
	identity := first.Host().Peerstore().PrivKey(first.Self().ID)
	must(t, first.Close())
	moved := p2ptest.StartWith(t, p2p.Config{Identity: identity, Listen: listenOn(t, p2ptest.WebSocket), NetworkKey: p2ptest.Key()})
	serveEcho(moved)
	must(t, callEcho(asker, parsePeer(t, p2p.Addrs(moved.Self())[0]), 1))
}
