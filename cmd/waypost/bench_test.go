package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// importCost is what one import took, of five nodes and the command together.
type importCost struct {
	wall, cpu time.Duration
	heapMiB   int   // of the worst node
	diskBytes int64 // of all nodes
}

// collection matches the heap's size at the end of a collection, which is its
// peak, in the runtime's trace. The runtime's MB are MiB.
var collection = regexp.MustCompile(`\d+->(\d+)->\d+ MB`)

func measureImport(b *testing.B, count int) (cost importCost) {
	nodes, table := startNetwork(b, 5), writeDevices(b, count)
	began := time.Now()
	command := spawn(b, nodes[0].dir, "import", table)
	<-command.exited
	cost.wall = time.Since(began)
	command.wait().want(exitDone, "imported "+strconv.Itoa(count)+" records")

	copies := 0
	for i, node := range nodes {
		copies += node.status().Copies
		node.wantDevice(count - 1 - i)
	}
	if copies != 3*3*count {
		b.Errorf("the nodes hold %d copies of %d records", copies, count)
	}
	killAtOnce(nodes...)
	cost.cpu = command.cpu()
	for _, node := range nodes {
		cost.cpu += node.cpu()
		for _, match := range collection.FindAllStringSubmatch(node.output.String(), -1) {
			heap, _ := strconv.Atoi(match[1])
			cost.heapMiB = max(cost.heapMiB, heap)
		}
		tables, err := os.Stat(filepath.Join(node.dir, "store", "tables"))
		must(b, err)
		cost.diskBytes += tables.Size()
	}
	if cost.heapMiB == 0 {
		b.Fatal("no node reported its heap")
	}
	b.Logf("%d records: %s, %s of CPU, a heap of at most %d MiB, %d MiB on all disks",
		count, cost.wall.Round(time.Millisecond), cost.cpu.Round(time.Millisecond), cost.heapMiB, cost.diskBytes>>20)
	return cost
}

func (p *process) cpu() time.Duration {
	return p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
}

// BenchmarkImport compares an import of 100,000 three-key records with the mean
// of one of 10,000 before it and one after, so that a drift in the machine's load
// cancels out. Each goes into five new processes.
func BenchmarkImport(b *testing.B) {
	b.Setenv("GODEBUG", "gctrace=1")
	for b.Loop() {
		before, large, after := measureImport(b, 10_000), measureImport(b, 100_000), measureImport(b, 10_000)
		b.ReportMetric(2*float64(large.wall)/float64(before.wall+after.wall), "time-ratio")
		b.ReportMetric(2*float64(large.cpu)/float64(before.cpu+after.cpu), "cpu-ratio")
		b.ReportMetric(float64(large.heapMiB), "peak-heap-MiB")
	}
}
