// Command mutants tests the tests. It plants each bug of bugs.go in a copy of the tree,
// runs the tests of the code that keeps records, and fails unless they catch every one.
//
//	go run ./internal/mutants [-run TESTS] [part of a bug's name...]
//
// Run it from the root of the repository. WAYPOST_SEED is passed on to the tests.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
)

var packages = []string{"./protocols/gnls/...", "./protocols/mirror/...", "./internal/store"}

func main() {
	tests := flag.String("run", "", "run only the tests that match this pattern")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *tests, flag.Args())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, tests string, names []string) error {
	chosen := slices.DeleteFunc(slices.Clone(bugs), func(b bug) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return strings.Contains(b.name, name) })
	})
	if len(chosen) == 0 {
		return fmt.Errorf("no bug's name has any of %q", names)
	}
	dir, err := os.MkdirTemp("", "waypost-mutants-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := copyTree(dir); err != nil {
		return fmt.Errorf("copy the tree: %w", err)
	}
	// A test that fails anyway would seem to catch every bug.
	if failed, err := failingTests(ctx, dir, "-run", tests); err != nil || len(failed) > 0 {
		return errors.Join(fmt.Errorf("the tests do not pass with no bug planted: %s", failed), err)
	}
	missed := 0
	for _, b := range chosen {
		failed, err := try(ctx, dir, tests, b)
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", b.name, err)
		case len(failed) == 0:
			missed++
			fmt.Printf("MISSED  %s\n", b.name)
		default:
			fmt.Printf("caught  %s\n        by %s\n", b.name, failed)
		}
	}
	if missed > 0 {
		return fmt.Errorf("the tests missed %d of %d bugs", missed, len(chosen))
	}
	fmt.Printf("the tests caught all %d bugs\n", len(chosen))
	return nil
}

func copyTree(to string) error {
	return filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == ".git":
			return fs.SkipDir
		case entry.IsDir():
			return os.MkdirAll(filepath.Join(to, path), 0o700)
		case !entry.Type().IsRegular():
			return nil
		}
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(to, path), data, 0o600)
	})
}

// try plants one bug, runs the tests, and takes the bug out again.
func try(ctx context.Context, dir, tests string, b bug) (failures, error) {
	path := filepath.Join(dir, b.file)
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	mutant, err := b.plant(source)
	if err == nil {
		err = os.WriteFile(path, mutant, 0o600)
	}
	if err != nil {
		return nil, err
	}
	// The short tests catch most bugs, in a third of the time.
	failed, err := failingTests(ctx, dir, "-run", tests, "-short")
	if err == nil && len(failed) == 0 {
		failed, err = failingTests(ctx, dir, "-run", tests)
	}
	return failed, errors.Join(err, os.WriteFile(path, source, 0o600))
}

func failingTests(ctx context.Context, dir string, flags ...string) (failures, error) {
	// With -trimpath, the build cache serves the copy wherever it is.
	cmd := exec.CommandContext(ctx, "go", slices.Concat([]string{"test", "-json", "-trimpath", "-vet=off"}, flags, packages)...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	output, err := cmd.Output()
	failed, unreadable := readFailures(bytes.NewReader(output))
	if unreadable != nil || len(failed) > 0 {
		return failed, unreadable
	}
	return nil, err
}

// failures lists the tests and subtests that failed.
type failures []string

// readFailures reads the output of go test -json. A mutant that does not compile is an
// error, since no test has caught it.
func readFailures(output *bytes.Reader) (failed failures, err error) {
	var compiler strings.Builder
	for decoder := json.NewDecoder(output); decoder.More(); {
		var event struct{ Action, Test, Output string }
		if err := decoder.Decode(&event); err != nil {
			return nil, err
		}
		switch {
		case event.Action == "build-output":
			compiler.WriteString(event.Output)
		case event.Action == "build-fail":
			return nil, fmt.Errorf("the copy does not compile:\n%s", &compiler)
		case event.Action == "fail" && event.Test != "":
			failed = append(failed, event.Test)
		}
	}
	return failed, nil
}

// String names each test once, with the number of its seeds that failed.
func (f failures) String() string {
	var names []string
	for _, test := range slices.Sorted(slices.Values(f)) {
		if strings.Contains(test, "/") {
			continue
		}
		seeds := slices.DeleteFunc(slices.Clone(f), func(sub string) bool { return !strings.HasPrefix(sub, test+"/seed=") })
		if len(seeds) > 0 {
			test += fmt.Sprintf(" (%d of its seeds, such as %s)", len(seeds), strings.TrimPrefix(seeds[0], test+"/seed="))
		}
		names = append(names, test)
	}
	return strings.Join(names, "\n           ")
}
