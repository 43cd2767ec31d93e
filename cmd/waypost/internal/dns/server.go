// Package dns answers DNS questions from a network's records and services. It
// is authoritative for whatever it is asked, and never asks another server.
//
// NXDOMAIN and an empty answer are given only when the network is sure. Whatever
// it could not tell is SERVFAIL, which resolvers do not take for a miss.
package dns

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/netutil"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway"
	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/records"
)

const (
	// maxLookups bounds the questions that wait for the network.
	maxLookups = 1024
	// lookupTimeout is shorter than the five seconds that most resolvers wait.
	lookupTimeout = 4 * time.Second
	// maxConnections bounds TCP connections. Further callers wait in the accept queue.
	maxConnections = 256
	// tcpTimeout is how long a caller may take to ask, or to read an answer.
	tcpTimeout = 10 * time.Second
	// maxUDP fits the smallest IPv6 packet, so that no answer is fragmented.
	maxUDP = 1232
	// portTries bounds the search for a port that is free for both TCP and UDP.
	portTries = 16
)

// Network is what answers come from. [Of] makes one of a node.
type Network interface {
	Get(context.Context, waypost.Query) (waypost.Answer, error)
	FindService(context.Context, string, waypost.FindOptions) (waypost.Found, error)
	// HasBelow reports whether a key is known to be the parent of another.
	HasBelow(ctx context.Context, scope string, key records.Key) (bool, error)
}

// Of returns a node's network.
func Of(node *waypost.Node) Network { return nodeNetwork{node} }

type nodeNetwork struct{ *waypost.Node }

func (n nodeNetwork) HasBelow(ctx context.Context, scope string, key records.Key) (bool, error) {
	return inspect.HasBelow(ctx, n.Node, scope, key)
}

// Config says what a server answers for.
type Config struct {
	Address gateway.Address
	// Zones, if set, are the only ones answered for, beside waypost.
	Zones []string
	// Scope is the scope of the records.
	Scope string
}

// Server is a DNS server on one port, for UDP and TCP. It is a Prometheus collector.
type Server struct {
	*metrics
	zones    zones
	scope    string
	timeout  time.Duration
	udp, tcp *dns.Server

	network  Network
	inFlight chan struct{}
	life     context.Context
	end      context.CancelFunc
	running  sync.WaitGroup
}

// Listen checks the configuration and takes the port.
func Listen(config Config) (s *Server, err error) {
	s = &Server{metrics: newMetrics(), scope: config.Scope, timeout: lookupTimeout, inFlight: make(chan struct{}, maxLookups)}
	if s.zones, err = parseZones(config.Zones); err != nil {
		return nil, err
	}
	if err := checkScope(config.Scope); err != nil {
		return nil, err
	}
	tcp, udp, err := listenBoth(config.Address)
	if err != nil {
		return nil, err
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.udp = &dns.Server{PacketConn: udp, UDPSize: dns.DefaultMsgSize, Handler: dns.HandlerFunc(s.serve)}
	s.tcp = &dns.Server{
		Listener: netutil.LimitListener(deadlineListener{tcp}, maxConnections), Handler: dns.HandlerFunc(s.serve),
		ReadTimeout: tcpTimeout, IdleTimeout: func() time.Duration { return tcpTimeout }, MaxTCPQueries: -1,
	}
	return s, nil
}

func listenBoth(address gateway.Address) (net.Listener, *net.UDPConn, error) {
	for try := 1; ; try++ {
		tcp, err := address.Listen()
		if err != nil {
			return nil, nil, err
		}
		at, network := tcp.Addr().(*net.TCPAddr).AddrPort(), "udp"
		if at.Addr().Is4() {
			network = "udp4"
		}
		udp, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(at))
		if err == nil {
			return tcp, udp, nil
		}
		_ = tcp.Close()
		if address.Port != 0 || try == portTries {
			return nil, nil, address.Explain(err)
		}
	}
}

// miekg/dns sets no write deadline, so a caller that stops reading would hold its
// connection forever. deadlineListener gives each write one.
type deadlineListener struct{ net.Listener }

type deadlineConn struct{ net.Conn }

func (l deadlineListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return deadlineConn{conn}, nil
}

func (c deadlineConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(tcpTimeout)) // it fails only if the write will
	return c.Conn.Write(p)
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() net.Addr { return s.tcp.Listener.Addr() }

// Serve answers from a network, in the background.
func (s *Server) Serve(network Network) {
	s.network = network
	for _, server := range []*dns.Server{s.udp, s.tcp} {
		started := make(chan struct{})
		signal := sync.OnceFunc(func() { close(started) })
		server.NotifyStartedFunc = signal
		s.running.Go(func() {
			defer signal()
			_ = server.ActivateAndServe() // it ends only when it is closed
		})
		<-started
	}
}

// Close ends the questions in progress and gives the port back.
func (s *Server) Close() error {
	s.end()
	if s.network == nil {
		return errors.Join(s.udp.PacketConn.Close(), s.tcp.Listener.Close())
	}
	err := errors.Join(s.udp.Shutdown(), s.tcp.Shutdown())
	s.running.Wait()
	return err
}

func (s *Server) serve(w dns.ResponseWriter, request *dns.Msg) {
	began := time.Now()
	_, overUDP := w.LocalAddr().(*net.UDPAddr)
	reply := s.respond(request).message(request, overUDP)
	s.count(reply, time.Since(began))
	if w.WriteMsg(reply) != nil {
		_ = w.Close() // a partial write would corrupt the next answer on this connection
	}
}

func (s *Server) respond(request *dns.Msg) response {
	if refusal, ok := screen(request); !ok {
		return refusal
	}
	question := request.Question[0]
	apex, ours := s.zones.apex(question.Name)
	if !ours {
		return failure(dns.RcodeRefused, dns.ExtendedErrorCodeNotAuthoritative, "the name is outside this server's zones")
	}
	select {
	case s.inFlight <- struct{}{}:
	default:
		return failure(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "too many questions are waiting")
	}
	// The node keeps running a lookup after its caller gives up. So the lookup counts as
	// in flight until it ends, even if the question has timed out.
	answered := make(chan response, 1)
	s.running.Go(func() {
		response := s.answer(question, apex)
		<-s.inFlight
		answered <- response
	})
	select {
	case response := <-answered:
		return response
	case <-time.After(s.timeout):
		return couldNotTell()
	}
}
