package main

import (
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/version"
)

type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:        "version",
		Usage:       "tell which build this is",
		Description: cmdline.Examples("waypost version --json"),
		Action: func(c *cli.Context) error {
			if _, err := cmdline.Arguments(c, 0, 0); err != nil {
				return err
			}
			b := thisBuild()
			return output.Show(c, b, func(p *output.Page) {
				p.Field("waypost", b.Version)
				p.Field("commit", b.Commit)
				p.Field("built", "with "+b.Go+" for "+b.Platform)
			})
		},
	}
}

func thisBuild() build {
	b := build{Version: version.String(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				b.Commit = setting.Value
			}
		}
	}
	return b
}
