//go:build netns

package netns

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"
)

// dnsPort is where a node that answers DNS listens, on its own host's loopback.
const dnsPort = "8053"

// resolve asks the host's own node for a name's address, and returns the response code.
func (s space) resolve(name string) (rcode int, err error) {
	conn, err := s.dialDNS()
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	reply, err := conn.ask(name+".", dns.TypeA)
	if err != nil {
		return 0, err
	}
	return reply.Rcode, nil
}

// dnsConn is a socket to the DNS port of a host's own node.
type dnsConn struct{ *dns.Conn }

func (s space) dialDNS() (dnsConn, error) {
	conn, err := s.dial("udp", "127.0.0.1:"+dnsPort)
	return dnsConn{&dns.Conn{Conn: conn}}, err
}

func (r dnsConn) ask(name string, kind uint16) (*dns.Msg, error) {
	client := dns.Client{Timeout: 10 * time.Second}
	reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion(name, kind), r.Conn)
	return reply, err
}

// dial opens a socket inside the namespace. The thread must come back and live on, since
// the processes that it has started are killed when it ends.
func (s space) dial(network, address string) (net.Conn, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	own, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return nil, err
	}
	defer func() { _ = own.Close() }()
	theirs, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", s.pid))
	if err != nil {
		return nil, err
	}
	defer func() { _ = theirs.Close() }()
	if err := unix.Setns(int(theirs.Fd()), unix.CLONE_NEWNET); err != nil {
		return nil, err
	}
	conn, err := net.Dial(network, address)
	if stuck := unix.Setns(int(own.Fd()), unix.CLONE_NEWNET); stuck != nil {
		panic(stuck)
	}
	return conn, err
}
