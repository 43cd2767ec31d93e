// Package release names the latest release, and takes its source from the
// repository's history for the checks in docs/compatibility.md.
package release

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Commit is the latest release. Nothing else names it.
const Commit = "2ac872d821e4939a349f94d619901327c5929fd4"

// Extract writes the files of the latest release into dir. It must run inside a
// clone of the repository, and needs git.
func Extract(ctx context.Context, dir string) error {
	return extract(ctx, ".", Commit, dir)
}

func extract(ctx context.Context, clone, commit, dir string) error {
	// From a subfolder, git archive would take only that folder.
	top, err := git(ctx, clone, "rev-parse", "--show-toplevel")
	if err != nil {
		return fmt.Errorf("the released source comes from a git clone of the repository: %w", err)
	}
	root := strings.TrimSpace(string(top))
	if _, err := git(ctx, root, "cat-file", "-e", commit+"^{commit}"); err != nil {
		return fmt.Errorf("this clone lacks the released commit %s. If it is shallow, run `git fetch --unshallow`: %w", commit, err)
	}
	archive, err := git(ctx, root, "archive", "--format=zip", commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// git returns what a git command printed.
func git(ctx context.Context, dir string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir = dir
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return nil, fmt.Errorf("git %s: %w: %s", args[0], err, bytes.TrimSpace(exit.Stderr))
	}
	return out, err
}
