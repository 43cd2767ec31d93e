//go:build netns

package netns

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/waypost/waypost"
)

var (
	overlay = flag.String("overlay", "pastry", "the overlay of every network")
	// The program under test, and the key of every network.
	program, keyFile string
)

func TestMain(m *testing.M) {
	// The tests mostly wait, so more run at once than there are cores.
	_ = flag.Set("test.parallel", "16")
	flag.StringVar(&program, "program", "", "the absolute path of a waypost to test, in place of a new build")
	flag.Parse()
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	for _, tool := range []string{"ip", "nft", "nsenter", "vde_switch", "wirefilter"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%w: install iproute2, nftables, util-linux, vde-switch and vde-wirefilter", err)
		}
	}
	dir, err := os.MkdirTemp("", "netns")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if keyFile = filepath.Join(dir, "network.key"); program == "" {
		program = filepath.Join(dir, "waypost")
		if out, err := exec.Command("go", "build", "-o", program, "../../cmd/waypost").CombinedOutput(); err != nil {
			return fmt.Errorf("build the program: %w: %s", err, out)
		}
	}
	if err := os.WriteFile(keyFile, waypost.NewSecret(), 0o600); err != nil {
		return err
	}
	m.Run()
	return nil
}

// node is a data folder on a host, and the process that runs in it.
type node struct {
	*client
	t       *testing.T
	host    *host
	dir, id string
	data    string // the data folder, if it is not dir
	process *exec.Cmd
	ended   <-chan struct{}
}

// run starts a new node, which has the network's key.
func (h *host) run(flags ...string) *node {
	n := h.newNode()
	n.start(append(flags, "--secret-file", keyFile, "--overlay", *overlay)...)
	return n
}

func (h *host) newNode() *node {
	n := &node{t: h.t, host: h, dir: h.t.TempDir()}
	n.client = newClient(n.dir)
	h.t.Cleanup(func() {
		n.Close()
		if said, _ := os.ReadFile(n.logFile()); h.t.Failed() {
			h.t.Logf("%s said:\n%s", n, said[max(len(said)-2000, 0):])
		}
	})
	return n
}

func (n *node) String() string { return fmt.Sprintf("node %s on %s", cmp.Or(n.id, "?"), n.host.ip4) }

func (n *node) logFile() string { return filepath.Join(n.dir, "log") }

func (n *node) start(flags ...string) {
	log, err := os.OpenFile(n.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(n.t, err)
	n.process = n.command(append([]string{"run"}, flags...)...)
	n.process.Stderr = log
	n.ended = background(n.t, n.process)
	must(n.t, log.Close())
}

// stop ends the process as a service manager would.
func (n *node) stop() {
	n.t.Helper()
	must(n.t, n.process.Process.Signal(syscall.SIGTERM))
	select {
	case <-n.ended:
	case <-time.After(waitTimeout):
		n.t.Fatalf("%s does not stop", n)
	}
	if !n.process.ProcessState.Success() {
		n.t.Fatalf("%s ended with %s", n, n.process.ProcessState)
	}
}

// kill is kill -9.
func (n *node) kill() {
	_ = n.process.Process.Kill() // it may have ended already
	<-n.ended
}

func (n *node) ready() (status waypost.Status) {
	n.t.Helper()
	await(n.t, n.String()+" to be ready", func() (err error) {
		if status, err = n.Status(n.t.Context()); err == nil && !status.Ready {
			err = errors.New(status.Waiting)
		}
		return err
	})
	if n.id == "" {
		n.id = status.PeerID
	}
	return status
}

// member waits until the node is ready, and not as a client.
func (n *node) member() waypost.Status {
	n.t.Helper()
	status := n.ready()
	if status.Client {
		n.t.Fatalf("%s is a client, because %s", n, status.ClientReason)
	}
	return status
}

// awaitNotReady waits until the node's reason for not being ready contains text.
func (n *node) awaitNotReady(text string) {
	n.t.Helper()
	await(n.t, fmt.Sprintf("status to say %q", text), func() error {
		status, err := n.Status(n.t.Context())
		if err != nil || status.Ready || !strings.Contains(status.Waiting, text) {
			return fmt.Errorf("got %+v, error %w", status, err)
		}
		return nil
	})
	n.says("", text, "status")
}

func (n *node) command(args ...string) *exec.Cmd {
	cmd := n.host.command(append([]string{program}, args...)...)
	cmd.Env = append(os.Environ(), "WAYPOST_DATA="+cmp.Or(n.data, n.dir))
	return cmd
}

// exits runs a command, and returns its exit code and all that it printed.
func (n *node) exits(args ...string) (code int, said string) {
	cmd := n.command(args...)
	out, _ := cmd.CombinedOutput() // the code tells
	return cmd.ProcessState.ExitCode(), string(out)
}

// says runs a command, which must succeed and print want.
func (n *node) says(input, want string, args ...string) {
	n.t.Helper()
	var out bytes.Buffer
	cmd := n.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &out, &out
	select {
	case <-background(n.t, cmd):
	case <-time.After(waitTimeout):
		n.t.Fatalf("waypost %s does not end", args)
	}
	if !cmd.ProcessState.Success() || !strings.Contains(out.String(), want) {
		n.t.Fatalf("waypost %s on %s: %s, want %q in:\n%s", args, n, cmd.ProcessState, want, &out)
	}
}
