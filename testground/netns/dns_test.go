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
	conn, err := s.dial("udp", "127.0.0.1:"+dnsPort)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	client := dns.Client{Timeout: 10 * time.Second}
	reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion(name+".", dns.TypeA), &dns.Conn{Conn: conn})
	if err != nil {
		return 0, err
	}
	return reply.Rcode, nil
}

// dial opens a socket inside the namespace, from a thread that ends afterwards.
func (s space) dial(network, address string) (conn net.Conn, err error) {
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", s.pid))
	if err != nil {
		return nil, err
	}
	defer func() { _ = namespace.Close() }()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = net.Dial(network, address)
		}
	}()
	<-done
	return conn, err
}
