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

// BenchmarkImport imports 10,000 and then 100,000 three-key records, each time
// into five new processes. On a busy machine only the ratio of CPU time means much.
func BenchmarkImport(b *testing.B) {
	b.Setenv("GODEBUG", "gctrace=1")
	for b.Loop() {
		small, large := measureImport(b, 10_000), measureImport(b, 100_000)
		b.ReportMetric(float64(large.wall)/float64(small.wall), "time-ratio")
		b.ReportMetric(float64(large.cpu)/float64(small.cpu), "cpu-ratio")
		b.ReportMetric(float64(large.heapMiB), "peak-heap-MiB")
	}
}
