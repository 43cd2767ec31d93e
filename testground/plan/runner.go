package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"
)

// environment is what the runner tells an instance.
type environment struct {
	plan, testCase, run, group string
	params, outputs            string
	instances                  int
	sidecar                    bool
	subnet                     string
	syncAddr                   string
}

func readEnvironment() (env environment, err error) {
	env = environment{
		plan: os.Getenv("TEST_PLAN"), testCase: os.Getenv("TEST_CASE"), run: os.Getenv("TEST_RUN"), group: os.Getenv("TEST_GROUP_ID"),
		params: os.Getenv("TEST_INSTANCE_PARAMS"), outputs: os.Getenv("TEST_OUTPUTS_PATH"),
		sidecar: os.Getenv("TEST_SIDECAR") == "true", subnet: os.Getenv("TEST_SUBNET"),
		syncAddr: net.JoinHostPort(cmp.Or(os.Getenv("SYNC_SERVICE_HOST"), "localhost"), cmp.Or(os.Getenv("SYNC_SERVICE_PORT"), "5050")),
	}
	count := os.Getenv("TEST_INSTANCE_COUNT")
	if env.instances, err = strconv.Atoi(count); err != nil || env.instances < 2 {
		return env, fmt.Errorf("TEST_INSTANCE_COUNT is %q, but a case needs 2 instances or more", count)
	}
	return env, nil
}

// event is an outcome, in the runner's words.
type event struct {
	Success *verdict `json:"success_event,omitempty"`
	Failure *verdict `json:"failure_event,omitempty"`
}

type verdict struct {
	Group string `json:"group"`
	Error string `json:"error,omitempty"`
}

func outcomeOf(group string, err error) event {
	if err != nil {
		return event{Failure: &verdict{group, err.Error()}}
	}
	return event{Success: &verdict{Group: group}}
}

func emit(e event) {
	line := struct {
		TS    int64 `json:"ts"`
		Event event `json:"event"`
	}{time.Now().UnixNano(), e}
	_ = json.NewEncoder(os.Stdout).Encode(line) // the runner takes a missing line for a failure
}

// metric is a line of results.out.
type metric struct {
	TS       int64              `json:"ts"`
	Type     string             `json:"type"`
	Name     string             `json:"name"`
	Measures map[string]float64 `json:"measures"`
}

type metrics []metric

func (m *metrics) point(name string, value float64) {
	*m = append(*m, metric{time.Now().UnixNano(), "point", name, map[string]float64{"value": value}})
}

// spread records the mean, median and greatest of some values.
func (m *metrics) spread(name string, values []float64) {
	if len(values) == 0 {
		return
	}
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	slices.Sort(values)
	m.point(name+"_mean", sum/float64(len(values)))
	m.point(name+"_p50", values[len(values)/2])
	m.point(name+"_max", values[len(values)-1])
}

func (m *metrics) write(dir string) error {
	if dir == "" {
		return nil
	}
	var lines bytes.Buffer
	for _, one := range *m {
		if err := json.NewEncoder(&lines).Encode(one); err != nil {
			return fmt.Errorf("metric %s: %w", one.Name, err)
		}
	}
	return os.WriteFile(filepath.Join(dir, "results.out"), lines.Bytes(), 0o644) //nolint:gosec // the runner collects it
}

func millisecondsSince(began time.Time) float64 { return time.Since(began).Seconds() * 1000 }

// linkRequest asks the sidecar to shape the data network.
type linkRequest struct {
	Network string `json:"network"`
	Enable  bool   `json:"enable"`
	Default struct {
		Latency time.Duration `json:"latency"`
	} `json:"default"`
	CallbackState string `json:"callback_state"`
	RoutingPolicy string `json:"routing_policy"`
}

// prepareLink returns the address to listen on. If there is a sidecar, that is
// on the data network, whose links then have the latency that was asked for.
func (in *instance) prepareLink(ctx context.Context) (netip.Addr, error) {
	if !in.env.sidecar {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
	}
	if err := in.sync.barrier("network-initialized", in.env.instances)(ctx); err != nil {
		return netip.Addr{}, err
	}
	hostname, err := os.Hostname()
	if err != nil {
		return netip.Addr{}, err
	}
	request := linkRequest{Network: "default", Enable: true, CallbackState: "link-shaped", RoutingPolicy: "deny_all"}
	request.Default.Latency = in.latency
	shaped := in.sync.barrier(request.CallbackState, in.env.instances)
	if err := publish(ctx, in.sync, in.sync.topic("network:"+hostname), request); err != nil {
		return netip.Addr{}, err
	}
	if err := shaped(ctx); err != nil {
		return netip.Addr{}, err
	}
	return addressIn(in.env.subnet)
}

func addressIn(subnet string) (netip.Addr, error) {
	prefix, err := netip.ParsePrefix(subnet)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("TEST_SUBNET: %w", err)
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return netip.Addr{}, err
	}
	for _, addr := range addrs {
		if own, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Contains(own.Addr()) {
			return own.Addr(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no interface has an address in the data network %s", prefix)
}
