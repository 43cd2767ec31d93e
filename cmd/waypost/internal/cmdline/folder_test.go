package cmdline

import (
	"os"
	"path/filepath"
	"testing"
)

func TestCommandsGoToTheServiceOnlyForAUserWithNoNode(t *testing.T) {
	used, empty, service := t.TempDir(), t.TempDir(), t.TempDir()
	if err := os.WriteFile(filepath.Join(used, "node.json"), []byte("{}"), 0o600); err != nil {
		t.Fatal(err)
	}
	missing := filepath.Join(empty, "missing")
	for _, c := range [][3]string{{used, service, used}, {empty, service, service}, {missing, service, service}, {empty, missing, empty}} {
		if got := ownOrShared(c[0], c[1]); got != c[2] {
			t.Errorf("of %s and %s it chose %s", c[0], c[1], got)
		}
	}
}
