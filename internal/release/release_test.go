//go:build upgrade

package release

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func mustGit(t *testing.T, dir string, args ...string) string {
	t.Helper()
	out, err := git(t.Context(), dir, append([]string{"-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"}, args...)...)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out))
}

// twoCommits makes a repository in which the file "version" says "first" and then "second".
func twoCommits(t *testing.T) (clone, first string) {
	clone = t.TempDir()
	mustGit(t, clone, "init")
	for _, text := range []string{"first", "second"} {
		if err := os.WriteFile(filepath.Join(clone, "version"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		mustGit(t, clone, "add", ".")
		mustGit(t, clone, "commit", "-m", text)
	}
	return clone, mustGit(t, clone, "rev-parse", "HEAD^")
}

func TestExtractTakesTheWholeCommitEvenFromASubfolder(t *testing.T) {
	clone, first := twoCommits(t)
	subfolder, dir := filepath.Join(clone, "sub"), t.TempDir()
	if err := os.Mkdir(subfolder, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := extract(t.Context(), subfolder, first, dir); err != nil {
		t.Fatal(err)
	}
	if text, err := os.ReadFile(filepath.Join(dir, "version")); string(text) != "first" {
		t.Errorf("the file says %q (%v), want the first commit's", text, err)
	}
}

func TestShallowCloneIsToldToFetchTheHistory(t *testing.T) {
	clone, first := twoCommits(t)
	shallow := t.TempDir()
	mustGit(t, shallow, "clone", "--depth=1", "--no-local", clone, ".")
	if err := extract(t.Context(), shallow, first, t.TempDir()); err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("got %v, want advice to fetch the history", err)
	}
}
