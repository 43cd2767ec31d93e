package cmdline

import (
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

// DataDir returns the node's folder.
func DataDir(c *cli.Context) string {
	if dir := c.String("data"); dir != "" {
		return dir
	}
	home, _ := os.UserHomeDir() // with none, the folder is in the working one
	return filepath.Join(home, ".waypost")
}

// serviceDir is the folder of the node that the Debian package runs.
const serviceDir = "/var/lib/waypost"

// Client returns a client of the running node.
func Client(c *cli.Context) *api.Client {
	if c.String("data") != "" {
		return api.NewClient(DataDir(c))
	}
	return api.NewClient(ownOrShared(DataDir(c), serviceDir))
}

// ownOrShared chooses the system service's folder for a user who has never run a node.
func ownOrShared(own, shared string) string {
	if files, _ := os.ReadDir(own); len(files) > 0 {
		return own
	}
	if _, err := os.Stat(shared); err != nil {
		return own
	}
	return shared
}
