package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

const (
	onTCP       = "/ip4/127.0.0.1/tcp/0"
	onQUIC      = "/ip4/127.0.0.1/udp/0/quic-v1"
	onWebSocket = "/ip4/127.0.0.1/tcp/0/ws"

	// waitLimit is for a loaded machine. No test that passes waits it out.
	waitLimit = 2 * time.Minute

	childMark = "BE_WAYPOST"
)

// TestMain lets the test binary stand in for the program.
func TestMain(m *testing.M) {
	if os.Getenv(childMark) != "" {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // it ends when the tests do, however they end
			os.Exit(exitUnavailable)
		}()
		main()
	}
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "WAYPOST_") && name != "WAYPOST_SAMPLES" && name != "WAYPOST_SEED" {
			_ = os.Unsetenv(name)
		}
	}
	os.Exit(m.Run())
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// ending is how a command ended.
type ending struct {
	tb             testing.TB
	args           []string
	code           int
	stdout, stderr string
}

// invoke runs a command inside the test's own process.
func invoke(tb testing.TB, stdin string, args ...string) ending {
	var stdout, stderr bytes.Buffer
	code := execute(tb.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return ending{tb, args, code, stdout.String(), stderr.String()}
}

// want fails the test unless the command had that exit code, and said all the words.
func (e ending) want(code int, words ...string) ending {
	e.tb.Helper()
	unsaid := slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(e.stdout+e.stderr, word) })
	if e.code != code || unsaid {
		e.tb.Fatalf("waypost %q: want exit %d and %q, got exit %d and\n%s%s", e.args, code, words, e.code, e.stdout, e.stderr)
	}
	return e
}

// printed reads the JSON that a command printed.
func printed[T any](e ending) (result T) {
	e.tb.Helper()
	if err := json.Unmarshal([]byte(e.stdout), &result); err != nil {
		e.tb.Fatalf("waypost %q: %v in\n%s%s", e.args, err, e.stdout, e.stderr)
	}
	return result
}

// transcript is a process's output so far.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// process is the program, running by itself on a data folder.
type process struct {
	tb     testing.TB
	dir    string
	cmd    *exec.Cmd
	output transcript
	exited chan struct{}
}

// spawn starts a command, and kills it when the test ends.
func spawn(tb testing.TB, dir string, args ...string) *process {
	tb.Helper()
	self, err := os.Executable()
	if err != nil {
		tb.Fatal(err)
	}
	return spawnProgram(tb, self, dir, args...)
}

// spawnProgram is spawn for any build of waypost.
func spawnProgram(tb testing.TB, program, dir string, args ...string) *process {
	tb.Helper()
	p := &process{tb: tb, dir: dir, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), childMark+"=1", "WAYPOST_DATA="+dir, "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	_, err := p.cmd.StdinPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	tb.Cleanup(func() {
		p.kill()
		if said := p.output.String(); tb.Failed() || strings.Contains(said, "DATA RACE") || strings.Contains(said, "panic: ") {
			tb.Errorf("waypost %q in %s said:\n%s", args, dir, said)
		}
	})
	return p
}

// startNode runs a node in a new folder, on TCP unless the flags say otherwise,
// and waits until it is ready.
func startNode(tb testing.TB, flags ...string) *process {
	tb.Helper()
	return spawnNode(tb, flags...).ready()
}

func spawnNode(tb testing.TB, flags ...string) *process {
	tb.Helper()
	if !slices.Contains(flags, "--listen") {
		flags = append([]string{"--listen", onTCP}, flags...)
	}
	return spawn(tb, tb.TempDir(), append([]string{"run"}, flags...)...)
}

// startNetwork runs nodes that all have the flags, and waits until they are ready.
func startNetwork(tb testing.TB, size int, flags ...string) []*process {
	tb.Helper()
	nodes := []*process{startNode(tb, flags...)}
	for range size - 1 {
		nodes = append(nodes, spawnNode(tb, nodes[0].joinFlags(flags...)...))
	}
	for _, node := range nodes {
		node.ready()
	}
	return nodes
}

// joinFlags returns the flags that join p's network, and then more.
func (p *process) joinFlags(more ...string) []string {
	return append([]string{"--join", p.status().Addrs[0], "--secret-file", filepath.Join(p.dir, "network.key")}, more...)
}

// do runs a command against the node.
func (p *process) do(args ...string) ending {
	return invoke(p.tb, "", append([]string{"--data", p.dir}, args...)...)
}

func (p *process) status() api.Status {
	p.tb.Helper()
	return printed[api.Status](p.do("status", "--json"))
}

func (p *process) ready() *process {
	p.tb.Helper()
	eventually(p.tb, "the node is ready", func() bool {
		select {
		case <-p.exited:
			p.tb.Fatal("the node exited before it was ready")
		default:
		}
		return p.do("status", "--wait", "500ms").code == exitDone
	})
	return p
}

// restart runs a node again in p's folder, with only these flags. It does not wait.
func (p *process) restart(flags ...string) *process {
	return spawn(p.tb, p.dir, append([]string{"run"}, flags...)...)
}

// kill is kill -9.
func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// stop asks the process to end, and waits for it.
func (p *process) stop() ending {
	p.tb.Helper()
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		p.tb.Skipf("this system cannot signal a process: %v", err)
	}
	return p.wait()
}

// wait waits for the process to end. All that it said is in stderr.
func (p *process) wait() ending {
	p.tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(waitLimit):
		p.tb.Fatal("the process did not end")
	}
	return ending{tb: p.tb, args: p.cmd.Args[1:], code: p.cmd.ProcessState.ExitCode(), stderr: p.output.String()}
}

func (p *process) awaitOutput(words string) {
	p.tb.Helper()
	eventually(p.tb, "the process says "+words, func() bool { return strings.Contains(p.output.String(), words) })
}

// eventually waits for a condition that no event announces.
func eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(waitLimit); !holds(); <-tick.C {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// tempFile returns the path of a new file.
func tempFile(tb testing.TB, name, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// slow marks a test that starts many processes or waits for a failure to be noticed.
func slow(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	t.Parallel()
}
