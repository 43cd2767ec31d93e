package index

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// BenchmarkFill is the disk's part in filling a mirror with b.N records of three keys. They come in
// the order of their homes, so their keys and times come in none.
func BenchmarkFill(b *testing.B) {
	rows := make([]storage.Row, b.N)
	for i := range rows {
		r := records.Record{Version: uint64(start.UnixMicro() + int64(i))}
		for _, text := range []string{"mac:02:00:00:%02x:%02x:%02x", "ip:10.%d.%d.%d", "dns:host-%d-%d-%d.example.org"} {
			key, _ := records.ParseKey(fmt.Sprintf(text, i>>16, i>>8&255, i&255))
			r.Keys = append(r.Keys, key)
		}
		r, _ = r.Normalize()
		version, _ := signed.Sign(publisher, "", r)
		rows[i] = storage.AtHome(version)
	}
	slices.SortFunc(rows, func(a, b storage.Row) int { return a.Home.Compare(b.Home) })
	disk, err := store.OpenBulk(filepath.Join(b.TempDir(), "mirror"))
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = disk.Close() }()
	x := &testIndex{Index: Index{disk}, t: b, now: start.Add(step).UnixMicro()}
	b.ResetTimer()
	for page := range slices.Chunk(rows, 300) {
		x.write(func(w *Tx) {
			for _, r := range page {
				w.Add(Arrival{Row: r, Backdated: true})
			}
		})
	}
}
