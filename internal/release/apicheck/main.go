// Command apicheck fails if a Go program that was written against the latest
// release might not compile against the working tree. Run it in the repository's
// root. docs/compatibility.md says what it guards.
package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/waypost/waypost/internal/release"
)

func main() {
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	released, err := os.MkdirTemp("", "waypost-release-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(released) }()
	if err := release.Extract(ctx, released); err != nil {
		return err
	}
	before, err := load(ctx, released)
	if err != nil {
		return fmt.Errorf("the release: %w", err)
	}
	after, err := load(ctx, ".")
	if err != nil {
		return fmt.Errorf("the working tree: %w", err)
	}
	if found := breaks(before, after); len(found) > 0 {
		return fmt.Errorf("these changes break programs written against release %.7s:\n  %s\nUndo them, or keep each old name as a deprecated alias",
			release.Commit, strings.Join(found, "\n  "))
	}
	fmt.Printf("The Go API of release %.7s is intact.\n", release.Commit)
	return nil
}
