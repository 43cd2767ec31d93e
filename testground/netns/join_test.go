//go:build netns

package netns

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"
)

func TestNodesOnALANFindEachOtherAndPassOverAnotherNetwork(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	stranger := w.addHost(west).newNode()
	stranger.start("--mdns")
	// These start together, so none finds a member.
	var f fleet
	for _, listen := range listeners[:4] {
		f = append(f, w.addHost(west).run(append([]string{"--mdns"}, listen...)...))
	}
	f.awaitOneOverlay()

	late, client := w.addHost(west).run("--mdns"), w.addHost(west).run("--mdns", "--client")
	if peers := late.member().Peers; peers == 0 {
		t.Errorf("a latecomer started a network of its own")
	}
	var l writeLog
	l.fill(f, 1)
	client.ready()
	must(t, l.findAll(fleet{late, client}))
	fleet{stranger}.awaitOneOverlay()
}

func TestAJoinAddressThatIsDownIsRetriedAndStatusSaysWhy(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	first := w.addHost(west).run(listeners[1]...)
	join := first.joinFlags()
	first.stop()

	joiner := w.addHost(east).run(join...)
	joiner.awaitNotReady("connection refused")
	w.partition()
	joiner.awaitNotReady("no answer")
	first.start()
	w.heal()
	fleet{first, joiner}.awaitOneOverlay()
}

func TestDNSAddrIsResolvedAfreshUntilItNamesAMember(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	f := w.plainFleet(west, west)
	names := w.addHost(west).serveDNS()
	h := w.addHost(east)
	h.useResolver(names)

	joiner := h.run("--join", "/dnsaddr/fleet.test")
	joiner.awaitNotReady("_dnsaddr.fleet.test")
	// One entry is rubbish, one member is gone, and the last is two names away.
	gone := f[1].member().Addrs[0]
	f[1].stop()
	names.add(`_dnsaddr.west.test. TXT "dnsaddr=/dns4/first.test/tcp/4747/p2p/%s"`, f[0].id)
	names.add(`first.test. A %s`, f[0].host.ip4)
	for _, entry := range []string{"rubbish", gone, "/dnsaddr/west.test"} {
		names.add(`_dnsaddr.fleet.test. TXT "dnsaddr=%s"`, entry)
	}
	fleet{f[0], joiner}.awaitOneOverlay()
}

// resolver is a DNS server on a host.
type resolver struct {
	host    *host
	mu      sync.Mutex
	records []dns.RR
}

func (h *host) serveDNS() *resolver {
	r := &resolver{host: h}
	var conn net.PacketConn
	must(h.t, h.inside(func() (err error) {
		conn, err = net.ListenPacket("udp4", h.ip4+":53")
		return err
	}))
	h.t.Cleanup(func() { must(h.t, conn.Close()) })
	go func() { _ = dns.ActivateAndServe(nil, conn, r) }() // it ends when conn is closed
	return r
}

func (r *resolver) add(format string, args ...any) {
	record, err := dns.NewRR(fmt.Sprintf(format, args...))
	must(r.host.t, err)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.records = append(r.records, record)
}

func (r *resolver) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	r.mu.Lock()
	defer r.mu.Unlock()
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	reply.Authoritative = true
	for _, record := range r.records {
		if record.Header().Name == query.Question[0].Name {
			reply.Rcode = dns.RcodeSuccess
			if record.Header().Rrtype == query.Question[0].Qtype {
				reply.Answer = append(reply.Answer, record)
			}
		}
	}
	_ = w.WriteMsg(reply) // the asker tries again
}

// useResolver covers resolv.conf, in this host's own mounts alone.
func (h *host) useResolver(r *resolver) {
	file := filepath.Join(h.t.TempDir(), "resolv.conf")
	must(h.t, os.WriteFile(file, []byte("nameserver "+r.host.ip4+"\n"), 0o600))
	h.sh("mount --no-mtab --bind %s /etc/resolv.conf", file)
}

// inside calls open in the namespace, where the sockets that it opens then stay.
// The thread has to survive, since the processes that it once started end with it.
func (s space) inside(open func() error) error {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	must(s.t, err)
	there, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", s.pid))
	must(s.t, err)
	must(s.t, unix.Setns(int(there.Fd()), unix.CLONE_NEWNET))
	err = open()
	must(s.t, unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
	return errors.Join(err, home.Close(), there.Close())
}
