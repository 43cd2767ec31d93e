// Package version says which build of waypost is running, as a program or inside another.
package version

import (
	"cmp"
	"runtime/debug"
	"sync"
)

const module = "github.com/waypost/waypost"

// release is set by the linker in a release build.
var release string

// String returns the release's version, or else the module's.
var String = sync.OnceValue(func() string {
	var built string
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module {
				built = m.Version
			}
		}
	}
	return cmp.Or(release, built, "(devel)")
})
