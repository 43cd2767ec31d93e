//go:build netns

package netns

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// space is a network namespace with mounts of its own, held by an idle process.
type space struct {
	t   *testing.T
	pid int
}

func newSpace(t *testing.T) space {
	holder := exec.Command("sleep", "infinity")
	holder.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	background(t, holder)
	s := space{t, holder.Process.Pid}
	// Without duplicate detection, IPv6 addresses work at once.
	s.sh("echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad; ip link set lo up")
	return s
}

// background starts a process that ends with the test, and says when it has ended.
func background(t *testing.T, cmd *exec.Cmd) <-chan struct{} {
	t.Helper()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	if err := cmd.Start(); err != nil {
		t.Fatalf("%s: %v (these tests need root)", cmd, err)
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // callers read ProcessState
		close(ended)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		<-ended
	})
	return ended
}

func (s space) command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--target", strconv.Itoa(s.pid), "--net", "--mount", "--"}, args...)...)
}

func (s space) sh(format string, args ...any) {
	s.t.Helper()
	script := fmt.Sprintf(format, args...)
	if out, err := s.command("sh", "-ec", script).CombinedOutput(); err != nil {
		s.t.Fatalf("%s\n%v: %s", script, err, out)
	}
}

// filter adds a table whose one chain has the given rules.
func (s space) filter(table, chain string, rules ...string) {
	s.t.Helper()
	s.sh("nft -f - <<END\ntable inet %s {\nchain rules {\ntype %s;\n%s\n}\n}\nEND", table, chain, strings.Join(rules, "\n"))
}

// world is some sites, each a LAN, and a router between them.
type world struct {
	t      *testing.T
	router space
	sites  int
	hosts  int
}

// A site's number is in its addresses: 10.SITE.0.0/24 and fd00:SITE::/64.
const west, east, north = 1, 2, 3

// newWorld has two sites, and delays every packet to or from the east, each way.
func newWorld(t *testing.T, delay time.Duration) *world { return worldOf(t, 0, delay) }

// worldOf has a site for each delay, which every packet to or from that site takes.
func worldOf(t *testing.T, delays ...time.Duration) *world {
	w := &world{t: t, router: newSpace(t), sites: len(delays)}
	w.router.sh("echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding")
	for i, delay := range delays {
		site := i + 1
		port := fmt.Sprint("lan", site)
		w.router.sh("ip link add %s address 02:00:00:00:0%d:01 up type bridge mcast_snooping 0", port, site)
		if delay > 0 {
			port = w.delayedPort(port, delay)
		}
		w.router.sh("ip addr add 10.%[1]d.0.1/24 dev %[2]s; ip addr add fd00:%[1]d::1/64 dev %[2]s", site, port)
	}
	return w
}

// delayedPort returns a device that is joined to a bridge by a slow wire. It does
// without netem, which not every kernel has.
func (w *world) delayedPort(bridge string, delay time.Duration) string {
	w.router.sh(`ip tuntap add %[1]s-near mode tap; ip tuntap add %[1]s-far mode tap; ip link set %[1]s-near up; ip link set %[1]s-far master %[1]s up
		echo 1 >/proc/sys/net/ipv4/conf/%[1]s/arp_ignore`, bridge)
	dir, err := os.MkdirTemp("", "wire") // short enough for a socket's path
	must(w.t, err)
	w.t.Cleanup(func() { must(w.t, os.RemoveAll(dir)) })
	start := func(args ...string) {
		cmd := w.router.command(args...)
		_, err := cmd.StdinPipe() // both end when their input does
		must(w.t, err)
		background(w.t, cmd)
	}
	start("vde_switch", "--hub", "--tap", bridge+"-near", "--sock", dir)
	await(w.t, "the hub's socket", func() error {
		_, err := os.Stat(filepath.Join(dir, "ctl"))
		return err
	})
	start("wirefilter", "-v", dir+":tap://"+bridge+"-far", "-d", fmt.Sprintf("%d+%d", delay.Milliseconds(), delay.Milliseconds()/20))
	return bridge + "-near"
}

// partition drops everything between the sites, in silence, until heal.
func (w *world) partition() {
	var rules []string
	for site := 1; site <= w.sites; site++ {
		// The filter also sees what a bridge forwards within a site, where IPv6 finds neighbours by multicast.
		rules = append(rules, fmt.Sprintf("ip saddr 10.%[1]d.0.0/24 ip daddr != 10.%[1]d.0.0/24 ip daddr 10.0.0.0/8 drop", site),
			fmt.Sprintf("ip6 saddr fd00:%[1]d::/64 ip6 daddr != fd00:%[1]d::/64 ip6 daddr fd00::/16 drop", site))
	}
	w.router.filter("partition", "filter hook forward priority 0", rules...)
}

func (w *world) heal() { w.router.sh("nft delete table inet partition") }

// host is a machine with one interface.
type host struct {
	space
	world    *world
	site     int
	ip4, ip6 string
}

func (w *world) addHost(site int) *host {
	h := &host{space: newSpace(w.t), world: w, site: site}
	w.router.sh(`ip link add port%[1]d type veth peer name eth0 netns %[1]d; ip link set port%[1]d master lan%[2]d up`, h.pid, site)
	// One packet at a time, or a loss would take a whole batch.
	h.sh("ip link set eth0 gso_max_segs 1 up")
	h.renumber()
	return h
}

// renumber gives the host new addresses in place of any that it has.
func (h *host) renumber() {
	h.world.hosts++
	number := 9 + h.world.hosts
	h.ip4, h.ip6 = fmt.Sprintf("10.%d.0.%d", h.site, number), fmt.Sprintf("fd00:%d::%d", h.site, number)
	h.sh(`ip addr flush dev eth0 scope global; ip addr add %s/24 dev eth0; ip addr add %s/64 dev eth0
		ip route replace default via 10.%[3]d.0.1; ip -6 route replace default via fd00:%[3]d::1`, h.ip4, h.ip6, h.site)
}

// lose drops a share of the TCP and UDP packets that come to the host.
func (h *host) lose(percent int) {
	h.filter("loss", "filter hook input priority 0",
		fmt.Sprintf("iifname eth0 meta l4proto { tcp, udp } numgen random mod 100 < %d drop", percent))
}

func (h *host) stopLosing() { h.sh("nft delete table inet loss") }

// hideHost returns a new host that reaches the world only through h, a NAT, which
// forwards one range of TCP ports to it.
func (h *host) hideHost(firstPort, lastPort int) *host {
	inner := &host{space: newSpace(h.t), world: h.world, ip4: "192.168.1.2"}
	h.sh(`echo 1 >/proc/sys/net/ipv4/ip_forward; ip link add inside type veth peer name eth0 netns %d
		ip addr add 192.168.1.1/24 dev inside; ip link set inside up`, inner.pid)
	inner.sh("ip addr add %s/24 dev eth0; ip link set eth0 up; ip route add default via 192.168.1.1", inner.ip4)
	h.filter("outward", "nat hook postrouting priority 100", "ip saddr 192.168.1.0/24 masquerade")
	h.filter("inward", "nat hook prerouting priority -100",
		fmt.Sprintf("ip daddr %s tcp dport %d-%d dnat ip to %s", h.ip4, firstPort, lastPort, inner.ip4))
	return inner
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// waitTimeout bounds every wait.
const waitTimeout = 2 * time.Minute

// await waits until check finds no fault.
func await(t *testing.T, what string, check func() error) {
	t.Helper()
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for end := time.Now().Add(waitTimeout); ; <-tick.C {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("waited %s for %s: %v", waitTimeout, what, err)
		}
	}
}
