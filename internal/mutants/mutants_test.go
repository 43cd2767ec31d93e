package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryBugStillFitsTheCode(t *testing.T) {
	for _, b := range bugs {
		source, err := os.ReadFile(filepath.Join("..", "..", b.file))
		if err == nil {
			_, err = b.plant(source)
		}
		if err != nil {
			t.Errorf("%s: %v", b.name, err)
		}
	}
}

func TestOnlyAFailingTestCatchesABug(t *testing.T) {
	read := func(lines ...string) (failures, error) {
		return readFailures(bytes.NewReader([]byte(strings.Join(lines, "\n"))))
	}
	failed, err := read(`{"Action":"fail","Test":"TestA/seed=7"}`, `{"Action":"pass","Test":"TestB"}`, `{"Action":"fail","Test":"TestA"}`, `{"Action":"fail"}`)
	if want := "TestA (1 of its seeds, such as 7)"; err != nil || failed.String() != want {
		t.Errorf("got %q and %v, want %q", failed, err, want)
	}
	failed, err = read(`{"Action":"build-output","Output":"undefined: x"}`, `{"Action":"build-fail"}`, `{"Action":"fail"}`)
	if len(failed) > 0 || err == nil || !strings.Contains(err.Error(), "undefined: x") {
		t.Errorf("a build that fails gave %q and %v, want the compiler's error", failed, err)
	}
}
