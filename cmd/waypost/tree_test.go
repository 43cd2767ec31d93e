package main

import (
	"slices"
	"testing"
	"time"
)

func TestTreeFindsAProviderFromEveryNodeAndAgainAfterItsRootIsKilled(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 8)
	find := []string{"service", "find", "print", "--scheme", "tree"}
	nodes[0].do(find...).want(exitNotFound, "no provider of print")
	// The first node to use the tree becomes its root, and that must not be the provider.
	nodes[1].do("service", "advertise", "other", "127.0.0.1:1", "--scheme", "tree").want(exitDone)
	provider := nodes[7]
	provider.do("service", "advertise", "print", "127.0.0.1:631", "--scheme", "tree").want(exitDone)
	for _, node := range nodes {
		node.do(find...).want(exitDone, "127.0.0.1:631")
	}
	eventually(t, "every node has its place", func() bool {
		return !slices.ContainsFunc(nodes, func(p *process) bool { s := p.status().Tree; return s == nil || s.Level == 0 && s.Parent == "" })
	})
	root := slices.IndexFunc(nodes, func(p *process) bool { return p.status().Tree.Parent == "" })
	nodes[root].do("status").want(exitDone, "a root of level")
	nodes[root].kill()
	killed, lost := time.Now(), nodes[root] == provider
	if nodes = slices.Delete(nodes, root, root+1); lost {
		provider = nodes[0]
		provider.do("service", "advertise", "print", "127.0.0.1:631", "--scheme", "tree").want(exitDone)
	}
	for _, node := range nodes {
		eventually(t, "the provider is found again", func() bool { return node.do(find...).code == exitDone })
	}
	t.Logf("every node found it again %s after the kill", time.Since(killed).Round(10*time.Millisecond))
	provider.do("service", "withdraw", "print").want(exitDone)
	for _, node := range nodes {
		if code := node.do(find...).code; code == exitDone {
			t.Error("the provider is found after its withdrawal")
		}
	}
}

func TestBadTreeInputExitsTwoAndAMissInRangeExitsOne(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	for hops, cause := range map[string]string{"-1": "above zero", "0": "above zero", "far": "whole number", "256": "1 to 255", "99999999999999999999": "whole number"} {
		node.do("service", "find", "web", "--scheme", "tree", "--range", hops).want(exitBadInput, cause)
		node.do("service", "advertise", "web", "127.0.0.1:80", "--scheme", "tree", "--range", hops).want(exitBadInput, cause)
	}
	node.do("service", "find", "web", "--scheme", "tree", "--range", "3").want(exitNotFound, "no provider of web in range")
	node.do("service", "advertise", "web", "127.0.0.1:80", "--scheme", "tree", "--range", "3").want(exitDone)
	node.do("service", "find", "web", "--scheme", "tree", "--range", "1").want(exitDone, "127.0.0.1:80")
	for rate, cause := range map[string]string{"0": "above zero", "2000000": "1 to 1000000"} {
		invoke(t, "", "run", "--data", t.TempDir(), "--listen", onTCP, "--tree-lookup-rate", rate).want(exitBadInput, cause)
	}
}
