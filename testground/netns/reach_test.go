//go:build netns

package netns

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// plainFleet starts a node with the default settings on a new host at each site.
func (w *world) plainFleet(sites ...int) fleet {
	f := fleet{w.addHost(sites[0]).run()}
	for _, site := range sites[1:] {
		f = append(f, w.addHost(site).run(f[0].joinFlags()...))
	}
	f.awaitOneOverlay()
	return f
}

// libp2p's own limits would admit eight of them.
func TestTwentyNodesBehindOneAddressAreMembersThroughForwardedPorts(t *testing.T) {
	t.Parallel()
	const firstPort = 5000
	w := newWorld(t, 0)
	f := w.plainFleet(west)
	nat := w.addHost(east)
	inner := nat.hideHost(firstPort, firstPort+fleetSize-1)
	for port := firstPort; port < firstPort+fleetSize; port++ {
		f = append(f, inner.run(append(f[0].joinFlags(),
			"--listen", fmt.Sprint("/ip4/0.0.0.0/tcp/", port), "--announce", fmt.Sprintf("/ip4/%s/tcp/%d", nat.ip4, port))...))
	}
	f.awaitOneOverlay()
	var l writeLog
	l.fill(f, 2)
	must(t, l.findAll(f[:1]))

	f[1].stop()
	f[1].start()
	if got, want := f[1].member().Addrs, fmt.Sprintf("/ip4/%s/tcp/%d/p2p/%s", nat.ip4, firstPort, f[1].id); !slices.Equal(got, []string{want}) {
		t.Errorf("after a restart with no flags, a node tells %v, want %s", got, want)
	}
}

func TestANodeThatCannotBeDialledIsAClientForWhichEveryCommandWorks(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	f := w.plainFleet(west, west, east)
	walled := w.addHost(east)
	walled.filter("wall", "filter hook input priority 0", "meta l4proto { tcp, udp } ct state new drop")
	clients := []struct {
		*node
		reason string
	}{
		{w.addHost(east).hideHost(1, 1).run(f[0].joinFlags()...), "cannot dial it"},
		{walled.run(f[0].joinFlags()...), "cannot dial it"},
		{w.addHost(west).run(append(f[0].joinFlags(), "--client")...), "told to be one"},
	}
	for i, c := range clients {
		c.ready()
		c.says("", c.reason, "status")
		useEveryCommand(c.node, f, i)
		if status := c.ready(); !status.Client || status.Copies != 0 {
			t.Errorf("%+v", status)
		}
	}
	f.awaitOneOverlay()

	// The member that the clients joined through is not special.
	var l writeLog
	l.fill(f, 3)
	f[0].stop()
	for _, c := range clients {
		must(t, l.findAll(fleet{c.node}))
	}
	clients[0].stop()
	clients[0].start()
	clients[0].ready()
	must(t, l.findAll(fleet{clients[0].node}))
}

func useEveryCommand(c *node, members fleet, round int) {
	name, other := fmt.Sprint("client", round), members[1]
	c.says("", "", "put", "dns:"+name+".test", "x-room:12")
	other.says("", "12", "get", "dns:"+name+".test", "--as", "x-room")
	c.says("hostname,x-room\n"+name+"-imported.test,13\n", `"imported":1`, "import", "-", "--json")
	c.says("", "13", "get", "dns:"+name+"-imported.test", "--as", "x-room")
	c.says("", name+"-imported.test", "search", name+"*")
	c.says("", name+".test", "export")
	c.says("", `"owner"`, "trace", "dns:"+name+".test", "--json")
	c.says("", `"removed":1`, "rm", "dns:"+name+".test", "--json")
	await(c.t, "the list of members", func() error {
		roster, err := c.Members(c.t.Context())
		if len(roster.Members) != len(members) {
			return fmt.Errorf("got %s, error %w", asJSON(roster), err)
		}
		return nil
	})
	c.says("", other.id, "members", "--json")

	c.says("", "", "service", "advertise", name, "printer.test:631")
	other.says("", "printer.test:631", "service", "find", name)
	c.says("", "", "service", "withdraw", name)
	other.says("", "", "service", "advertise", name+"-scan", "scanner.test:80")
	c.says("", "scanner.test:80", "service", "find", name+"-scan")

	heardByClient, heardByMember := c.listen(name), other.listen(name)
	c.says("", "", "broadcast", name, "from the client")
	heardByMember("from the client")
	members[2].says("", "", "broadcast", name, "from a member")
	heardByClient("from a member")
}

// listen runs the listen command, and returns a function that waits for its output.
func (n *node) listen(topic string) (awaitText func(string)) {
	out, err := os.Create(filepath.Join(n.t.TempDir(), "heard"))
	must(n.t, err)
	cmd := n.command("listen", topic)
	cmd.Stdout, cmd.Stderr = out, out
	background(n.t, cmd)
	must(n.t, out.Close())
	awaitText = func(text string) {
		await(n.t, text, func() error {
			if heard, _ := os.ReadFile(out.Name()); !strings.Contains(string(heard), text) {
				return fmt.Errorf("listen printed %q", heard)
			}
			return nil
		})
	}
	awaitText("listening")
	return awaitText
}

func TestAHostWhoseAddressChangesStaysAMember(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	f := w.plainFleet(west, west, east, east, east)
	var l writeLog
	l.fill(f, 5)
	awaitKnown := func(mover *node) {
		await(t, "the new address to be known", func() error {
			return f.each(func(_ int, n *node) error {
				roster, err := n.Members(t.Context())
				if text := asJSON(roster); !strings.Contains(text, "/"+mover.host.ip4+"/") || len(roster.Members) != len(f) {
					return fmt.Errorf("got %s, error %w", text, err)
				}
				return nil
			})
		})
		f.awaitOneOverlay()
		l.fill(f, 2)
		must(t, l.findAll(f))
	}

	f[0].host.renumber()
	moved := time.Now()
	l.fill(f, 1)
	t.Logf("every host had written again %s after one moved", since(moved))
	awaitKnown(f[0])

	f[2].stop()
	f[2].host.renumber()
	f[2].start()
	awaitKnown(f[2])
}

func TestHostsFullOfContainerBridgesTellTheirRealAddressFirst(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 0)
	var f fleet
	var join []string
	for _, site := range []int{west, east} {
		h := w.addHost(site)
		// Every host has the same ones, and they sort before its own.
		h.sh("for i in $(seq 12); do ip link add br$i up type bridge; ip addr add 10.0.$i.1/24 dev br$i; done")
		n := h.run(join...)
		if f, join = append(f, n), n.joinFlags(); !strings.HasPrefix(join[1], "/ip4/"+h.ip4+"/") {
			t.Fatalf("%s would be joined with %s", n, join)
		}
	}
	f.awaitOneOverlay()
}

func asJSON[T any](value T) string {
	text, _ := json.Marshal(value)
	return string(text)
}
