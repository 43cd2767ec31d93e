package main

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/waypost/waypost/internal/stack"
)

// limitFiles stands in for a full disk: the process can write no file past size.
func (p *process) limitFiles(size uint64) {
	var limit unix.Rlimit
	err := unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit)
	if err == nil {
		limit.Cur = min(size, limit.Max)
		err = unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil)
	}
	if err != nil {
		p.tb.Fatal(err)
	}
}

func TestFullDiskFailsTheWriteAndLeavesTheStoreWhole(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2)
	putDevices(nodes[0], 5)
	nodes[1].limitFiles(32 << 10)
	nodes[0].do("put", "192.0.2.1", "--attr", "notes="+strings.Repeat("x", 40<<10)).want(exitUnavailable, "disk is full")
	wantDevices(nodes[1], 5)

	nodes[1].limitFiles(unix.RLIM_INFINITY)
	nodes[0].putDevice(5).want(exitDone)
	killAtOnce(nodes...)
	wantDevices(nodes[1].restart().ready(), 6)
}

// A killed process's connections are closed for it. One that hangs, like a
// machine that has lost power, says nothing at all.
func TestEightNodesKeepEveryRecordWhenTwoFallSilent(t *testing.T) {
	slow(t)
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			outliveTwo(t, overlay, freeze)
		})
	}
}

func freeze(nodes ...*process) {
	for _, node := range nodes {
		must(node.tb, node.cmd.Process.Signal(unix.SIGSTOP))
	}
}
