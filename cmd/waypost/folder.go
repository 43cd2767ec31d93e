package main

import (
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

// dataDir returns the node's folder.
func dataDir(c *cli.Context) string {
	if dir := c.String("data"); dir != "" {
		return dir
	}
	home, _ := os.UserHomeDir() // with none, the folder is in the working one
	return filepath.Join(home, ".waypost")
}

// serviceDir is the folder of the node that the Debian package runs.
const serviceDir = "/var/lib/waypost"

// client returns a client of the running node.
func client(c *cli.Context) *api.Client {
	if c.String("data") != "" {
		return api.NewClient(dataDir(c))
	}
	return api.NewClient(ownOrShared(dataDir(c), serviceDir))
}

// ownOrShared lets a user who has never run a node talk to the machine's.
func ownOrShared(own, shared string) string {
	if files, _ := os.ReadDir(own); len(files) > 0 {
		return own
	}
	if _, err := os.Stat(shared); err != nil {
		return own
	}
	return shared
}

func belongsToNode(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "identity.key"))
	return err == nil
}
