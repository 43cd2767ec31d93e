package p2p_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/waypost/waypost/internal/p2p"
)

// typeBytes is the heap in types that were made at run time, which is never freed.
func typeBytes() (bytes int64) {
	runtime.GC()
	runtime.GC() // a profile lags by a collection
	count, _ := runtime.MemProfile(nil, false)
	sites := make([]runtime.MemProfileRecord, count+1024)
	count, _ = runtime.MemProfile(sites, false)
	for _, site := range sites[:count] {
		for _, pc := range site.Stack() {
			if strings.HasPrefix(runtime.FuncForPC(pc).Name(), "reflect.StructOf") {
				bytes += site.InUseBytes()
				break
			}
		}
	}
	return bytes
}

// A member makes a host for each joiner that it dials back.
func TestAClosedHostLeavesNoTypesBehind(t *testing.T) {
	cycle := func() {
		h, err := p2p.NewHost(nil, nil)
		must(t, err)
		must(t, h.Close())
	}
	cycle()
	before := typeBytes()
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	for range 4 {
		cycle()
	}
	if grown := typeBytes() - before; grown > 0 {
		t.Errorf("four hosts left %d bytes of types", grown)
	}
}
