package store

import (
	"crypto/sha512"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"runtime"
	"testing"
)

func randomKey(i int) []byte {
	sum := sha512.Sum512(binary.AppendUvarint(nil, uint64(i)))
	return sum[:40]
}

// fill writes count entries the way that a node does: each after a read.
func fill(s Store, first, count int) error {
	value := make([]byte, 250)
	return s.Update(func(tx Tx) error {
		for i := first; i < first+count; i++ {
			if _, err := tx.Get(Copies, randomKey(i)); err != nil {
				return err
			}
			if err := tx.Put(Copies, randomKey(i), value); err != nil {
				return err
			}
		}
		return nil
	})
}

func BenchmarkDisk(b *testing.B) {
	const group = 250
	for _, size := range []int{18_000, 180_000, 1_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			d := openDisk(b, filepath.Join(b.TempDir(), "store"))
			for i := 0; i < size; i += group {
				must(b, fill(d, i, group))
			}
			next := size
			for _, count := range []int{1, group} {
				b.Run(fmt.Sprint("write", count), func(b *testing.B) {
					for b.Loop() {
						must(b, fill(d, next, count))
						next += count
					}
				})
			}
			b.Run("scan", func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					must(b, d.Scan(Copies, randomKey(i%size), nil, func(_, _ []byte) bool { return false }))
				}
				var mem runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&mem)
				b.ReportMetric(float64(mem.HeapAlloc)/(1<<20), "heap-MiB")
			})
		})
	}
}
