package main

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/stack"
)

func killAtOnce(nodes ...*process) {
	for _, node := range nodes {
		_ = node.cmd.Process.Kill()
	}
	for _, node := range nodes {
		node.kill()
	}
}

// awaitDevice waits while the network cannot tell. A wrong answer fails at once.
func (p *process) awaitDevice(i int) {
	p.tb.Helper()
	mac, ip, name := device(i)
	for _, key := range []string{mac, ip, name} {
		p.retry("get", key).want(exitDone, mac, ip, name)
	}
}

// retry repeats a command until the network can answer it.
func (p *process) retry(args ...string) (last ending) {
	p.tb.Helper()
	eventually(p.tb, "the network answers", func() bool {
		last = p.do(args...)
		return last.code != exitUnavailable
	})
	return last
}

func TestEveryAcknowledgedWriteOutlivesTheKillingOfAllNodes(t *testing.T) {
	slow(t)
	const enough = 80
	nodes := startNetwork(t, 5)
	var next, done atomic.Int64
	var acknowledged sync.Map
	var writers sync.WaitGroup
	for _, node := range slices.Repeat(nodes, 2) {
		writers.Go(func() {
			for i := int(next.Add(1)); i < 10*enough && node.putDevice(i).code == exitDone; i = int(next.Add(1)) {
				acknowledged.Store(i, true)
				done.Add(1)
			}
		})
	}
	eventually(t, "enough is written", func() bool { return done.Load() >= enough })
	killAtOnce(nodes...)
	writers.Wait()

	for i, node := range nodes {
		nodes[i] = node.restart()
	}
	for _, node := range nodes {
		node.ready()
	}
	for i := range acknowledged.Range {
		nodes[i.(int)%len(nodes)].awaitDevice(i.(int))
	}
}

func TestEightNodesKeepEveryRecordWhenTwoAreKilledAtOnce(t *testing.T) {
	slow(t)
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) { outliveTwo(t, overlay, killAtOnce) })
	}
}

// outliveTwo stops the two of eight nodes whose loss is worst: neighbours that both
// hold a record.
func outliveTwo(t *testing.T, overlay string, strike func(...*process)) {
	const devices = 40
	nodes := startNetwork(t, 8, "--overlay", overlay)
	nodes[0].do("import", writeDevices(t, devices)).want(exitDone)
	mac, _, _ := device(0)
	holders := printed[waypost.Route](nodes[0].do("trace", mac, "--json")).Replicas
	victims, nodes := pick(nodes, holders[:2]...)
	strike(victims...)
	struck := time.Now()
	for i := range devices {
		nodes[i%len(nodes)].awaitDevice(i)
	}
	for i, node := range nodes {
		mac, ip, name := device(devices + i)
		node.retry("put", mac, ip, name).want(exitDone)
		nodes[0].wantDevice(devices + i)
	}
	t.Logf("every record was read, and every node wrote, within %s", time.Since(struck).Round(time.Millisecond))
}

// pick divides nodes into those with the given peer IDs and the rest.
func pick(nodes []*process, ids ...string) (picked, rest []*process) {
	for _, node := range nodes {
		if slices.Contains(ids, node.status().PeerID) {
			picked = append(picked, node)
		} else {
			rest = append(rest, node)
		}
	}
	return picked, rest
}

func TestWithOneReplicaAnAddressOutlivesItsOwner(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 8, "--replicas", "1")
	putDevices(nodes[0], 1)
	_, ip, _ := device(0)
	owner, nodes := pick(nodes, printed[waypost.Route](nodes[0].do("trace", ip, "--json")).Owner)
	killAtOnce(owner...)
	for _, node := range nodes {
		node.awaitDevice(0)
	}
}

func TestNodeThatWasDownBringsBackNoOldRecord(t *testing.T) {
	slow(t)
	const devices = 20
	nodes := startNetwork(t, 4)
	putDevices(nodes[0], devices)
	nodes[3].kill()
	for i := range devices {
		if mac, _, name := device(i); i%2 == 0 {
			nodes[0].retry("rm", mac).want(exitDone)
		} else {
			nodes[1].retry("put", mac, name).want(exitDone)
		}
	}
	nodes[3] = nodes[3].restart().ready()
	for i := range devices {
		mac, ip, name := device(i)
		for _, node := range nodes {
			node.retry("get", ip).want(exitNotFound)
			node.retry("get", mac, "--as", "ip").want(exitNotFound)
			node.retry("get", name).want([]int{exitNotFound, exitDone}[i%2])
		}
	}
}
