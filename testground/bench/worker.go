package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"time"

	"github.com/libp2p/go-libp2p-kad-dht/amino"
)

// Each system runs in a process of its own, so that its CPU time and memory are
// not mixed with another's maintenance or garbage. The process is this program again,
// with a spec in workerVariable. It answers orders until its input ends.
const workerVariable = "WAYPOST_BENCH_WORKER"

// spec says what a worker runs.
type spec struct {
	settings
	Name    string // for reports
	System  string
	Records int      // to store in a full-node
	Join    []string // for a single node
	Secret  []byte
}

var systems = map[string]func(context.Context, spec) (system, error){
	"waypost": startWaypost, "gossipsub": startGossip, "floor": floor{}.start, "floor-mesh": floor{mesh: true}.start,
	"kad-dht": kadTuning{concurrency: 1, cheapVerify: true}.start, "kad-dht-stock": kadTuning{concurrency: amino.DefaultConcurrency}.start,
	"full-node": startFullNode, "node": startNode,
}

// order asks a worker for a round of Count operations. With no Kind, it asks for the
// worker's footprint after Wait.
type order struct {
	Kind  kind
	Count int
	Wait  time.Duration
}

type outcome struct {
	Round     round
	Footprint footprint
}

type worker struct {
	spec
	process  *exec.Cmd
	orders   io.WriteCloser
	outcomes *json.Decoder
}

// startWorker returns once the system is ready.
func startWorker(ctx context.Context, s spec) (*worker, error) {
	progress("starting %s", s.Name)
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	encoded, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	w := &worker{spec: s, process: exec.CommandContext(ctx, self)}
	w.process.Env, w.process.Stderr = append(os.Environ(), workerVariable+"="+string(encoded)), os.Stderr
	if w.orders, err = w.process.StdinPipe(); err != nil {
		return nil, err
	}
	outcomes, err := w.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	w.outcomes = json.NewDecoder(outcomes)
	if err := w.process.Start(); err != nil {
		return nil, err
	}
	if _, err := w.ask(order{}); err != nil {
		w.stop()
		return nil, err
	}
	return w, nil
}

func (w *worker) ask(o order) (out outcome, err error) {
	if err = json.NewEncoder(w.orders).Encode(o); err == nil {
		err = w.outcomes.Decode(&out)
	}
	if err != nil {
		return out, fmt.Errorf("%s stopped: %w", w.Name, err)
	}
	return out, nil
}

// stop does not wait for a graceful end, since nothing of a worker is kept.
func (w *worker) stop() {
	_ = w.process.Process.Kill()
	_ = w.process.Wait()
}

func serveWorker(ctx context.Context, encoded string) error {
	var s spec
	if err := json.Unmarshal([]byte(encoded), &s); err != nil || systems[s.System] == nil {
		return fmt.Errorf("%s is set, but not by this program", workerVariable)
	}
	sys, err := systems[s.System](ctx, s)
	for orders, n := json.NewDecoder(os.Stdin), 0; err == nil; n++ {
		var o order
		if err = orders.Decode(&o); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			break
		}
		var out outcome
		if o.Kind == "" {
			out, err = rest(ctx, o.Wait)
		} else {
			out.Round, err = s.work(ctx, sys, o, n)
		}
		if err == nil {
			err = json.NewEncoder(os.Stdout).Encode(out)
		}
	}
	return fmt.Errorf("%s: %w", s.Name, err)
}

func rest(ctx context.Context, wait time.Duration) (out outcome, err error) {
	began, cpu := time.Now(), cpuTime()
	if err := pause(ctx, wait); err != nil {
		return out, err
	}
	out.Round = round{Wall: time.Since(began), CPU: cpuTime() - cpu}
	out.Footprint, err = measureFootprint()
	return out, err
}

// work runs the worker's nth order.
func (s spec) work(ctx context.Context, sys system, o order, n int) (r round, err error) {
	op, err := sys[o.Kind](ctx, o.Count)
	if err != nil {
		return r, err
	}
	if s.Profile == "" {
		return measureRound(ctx, o.Count, s.InFlight, op)
	}
	name := fmt.Sprintf("%s.%s.%d", s.Name, o.Kind, n)
	file, err := os.Create(filepath.Join(s.Profile, name+".cpu"))
	if err != nil {
		return r, err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		r, err = measureRound(ctx, o.Count, s.InFlight, op)
		pprof.StopCPUProfile()
	}
	return r, errors.Join(err, file.Close(), writeHeapProfile(s.Profile, name))
}

// writeHeapProfile does nothing without a folder.
func writeHeapProfile(dir, name string) error {
	if dir == "" {
		return nil
	}
	file, err := os.Create(filepath.Join(dir, name+".heap"))
	if err != nil {
		return err
	}
	runtime.GC() // a profile is as of the last collection
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}
