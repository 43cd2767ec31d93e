// Bench measures waypost on real libp2p hosts over loopback TCP: beside
// go-libp2p-kad-dht and gossipsub, and alone as it grows, idles, ages and is
// overloaded. It runs on Linux. docs/benchmark.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// settings are the flags. A mode fills in its own defaults for those left zero.
type settings struct {
	Hosts    int
	Rounds   int
	InFlight int
	Scale    float64
	Duration time.Duration
	Dir      string
	Profile  string
}

// count scales a number of operations.
func (s settings) count(full int) int { return max(1, int(float64(full)*s.Scale)) }

var modes = map[string]func(context.Context, settings, printer) error{
	"compare": compare, "hosts": scaleHosts, "records": scaleRecords, "idle": idle, "soak": soak, "overload": overload,
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if spec := os.Getenv(workerVariable); spec != "" {
		err = serveWorker(ctx, spec)
	} else {
		err = run(ctx, os.Args[1:], os.Stdout)
	}
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	var s settings
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	mode := flags.String("mode", "compare", "compare, hosts, records, idle, soak or overload")
	asJSON := flags.Bool("json", false, "print a JSON object for each row")
	flags.IntVar(&s.Hosts, "hosts", 0, "hosts in the network (default: the mode's own)")
	flags.IntVar(&s.Rounds, "rounds", 8, "measured rounds, after one that warms up")
	flags.IntVar(&s.InFlight, "in-flight", 128, "operations under way at once, over all hosts")
	flags.Float64Var(&s.Scale, "scale", 1, "multiplies the operations in a round, and the records stored")
	flags.DurationVar(&s.Duration, "duration", 0, "how long idle, soak or overload lasts (default: the mode's own)")
	flags.StringVar(&s.Dir, "dir", os.TempDir(), "where the data folders go; it must be a real disk for writes to mean anything")
	flags.StringVar(&s.Profile, "profile", "", "a folder for CPU and heap profiles of each round")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("%q is not a flag: choose a mode with --mode", flags.Arg(0))
	case modes[*mode] == nil:
		return fmt.Errorf("there is no mode %q: use compare, hosts, records, idle, soak or overload", *mode)
	case s.Rounds < 1 || s.InFlight < 1 || !(s.Scale > 0) || s.Duration < 0:
		return errors.New("--rounds, --in-flight, --scale and --duration must be positive")
	case s.Hosts != 0 && s.Hosts < minHosts:
		return fmt.Errorf("--hosts must be at least %d, so that some hosts have not seen a record", minHosts)
	}
	var err error
	if s.Dir, err = os.MkdirTemp(s.Dir, "waypost-bench-"); err != nil {
		return err
	}
	return errors.Join(modes[*mode](ctx, s, printer{out, *asJSON}), os.RemoveAll(s.Dir))
}

const minHosts = 8

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
