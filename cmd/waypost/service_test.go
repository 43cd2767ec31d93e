package main

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/discovery"
)

func (p *process) providers(args ...string) (addrs []string) {
	p.tb.Helper()
	for _, provider := range printed[api.Found](p.do(append([]string{"service", "find", "--json"}, args...)...)).Providers {
		addrs = append(addrs, provider.Addr)
	}
	slices.Sort(addrs)
	return addrs
}

func TestServiceIsFoundEverywhereOnceAdvertisedAndNowhereOnceWithdrawn(t *testing.T) {
	slow(t)
	for _, size := range []int{2, 8} {
		nodes := startNetwork(t, size)
		for _, scheme := range []string{"near", "cpass", "pass"} {
			last := nodes[size-1]
			last.do("service", "advertise", "Print", "127.0.0.1:631", "--attr", "ink=\x1b[31m", "--scheme", scheme).want(exitDone)
			for _, node := range nodes {
				node.do("service", "find", "print", "--scheme", scheme).want(exitDone, "127.0.0.1:631", last.status().PeerID, `ink=\x1b[31m`)
			}
			last.do("service", "withdraw", "print").want(exitDone)
			for _, node := range nodes {
				node.do("service", "find", "print", "--scheme", scheme, "--json").want(exitNotFound, `"providers":[]`)
			}
		}
	}
}

func TestAdvertisementEndsWithItsProviderAndReturnsWithIt(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 3)
	nodes[1].do("service", "advertise", "db", "127.0.0.1:1", "--attr", "role=primary", "--ttl", "3s").want(exitDone)
	nodes[1].do("service", "advertise", "old", "127.0.0.1:1").want(exitDone)
	nodes[1].do("service", "withdraw", "old").want(exitDone)
	nodes[2].do("service", "advertise", "db", "127.0.0.1:2", "--ttl", "24h").want(exitDone)
	lists := func(want []string, args ...string) func() bool {
		return func() bool {
			return nodes[0].do("service", "find", "db").code != exitUnavailable && slices.Equal(nodes[0].providers(append(args, "db")...), want)
		}
	}
	eventually(t, "both are listed", lists([]string{"127.0.0.1:1", "127.0.0.1:2"}))
	eventually(t, "an attribute picks one", lists([]string{"127.0.0.1:1"}, "--where", "role=primary"))
	nodes[1].kill()
	eventually(t, "the dead one has gone", lists([]string{"127.0.0.1:2"}))
	back := nodes[1].restart("--listen", onTCP).ready()
	eventually(t, "it is back", lists([]string{"127.0.0.1:1", "127.0.0.1:2"}))
	back.do("service", "withdraw", "old").want(exitNotFound)
	nodes[2].stop().want(exitDone)
	eventually(t, "the one that left has gone, long before its TTL", lists([]string{"127.0.0.1:1"}))
}

func TestServiceIsHiddenWhileItsHealthCheckFails(t *testing.T) {
	slow(t)
	node := startNode(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	addr := listener.Addr().String()
	node.do("service", "advertise", "web", addr, "--check", "tcp").want(exitDone)
	node.do("service", "find", "web").want(exitDone, addr)
	_ = listener.Close()
	eventually(t, "it is hidden", func() bool { return node.do("service", "find", "web").code == exitNotFound })
	node.do("service", "list").want(exitDone, "health check")
	node.do("service", "advertise", "web", addr, "--check", "tcp").want(exitDone, "warning: web is hidden")
	node.do("service", "find", "web").want(exitNotFound)
}

func TestBadServiceInputExitsTwoAndNamesTheCause(t *testing.T) {
	t.Parallel()
	node := startNode(t, "--overlay", "can")
	for cause, args := range map[string][]string{
		"not a service name": {"advertise", "two words", "127.0.0.1:80"},
		"needs a host":       {"advertise", "web", "127.0.0.1"},
		"1 to 65535":         {"advertise", "web", "127.0.0.1:70000"},
		"above zero":         {"advertise", "web", "127.0.0.1:80", "--ttl", "-1s"},
		"1s to 24h":          {"advertise", "web", "127.0.0.1:80", "--ttl", "500d"},
		"health check":       {"advertise", "web", "127.0.0.1:80", "--check", "ping"},
		"use near":           {"advertise", "web", "127.0.0.1:80", "--scheme", "cpass"},
		"no ranges":          {"find", "web", "--range", "3"},
		"whole number":       {"find", "web", "--range", "-1"},
		"1 to 255":           {"find", "web", "--range", "1000000"},
		"1 to 100":           {"find", "web", "-n", "101"},
		"joined by dots":     {"withdraw", "a..b"},
	} {
		node.do(append([]string{"service"}, args...)...).want(exitBadInput, cause)
	}
	node.do("service", "find", "web").want(exitNotFound, "no provider of web")
	for i := range discovery.MaxOffers {
		node.do("service", "advertise", fmt.Sprint("s", i), "127.0.0.1:80").want(exitDone)
	}
	node.do("service", "advertise", "web", "127.0.0.1:80").want(exitBadInput, "quota of 256")
}
