package cmdline

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
)

func commonFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "data", Usage: "the node's folder, `DIR`", EnvVars: []string{"WAYPOST_DATA"}, DefaultText: "~/.waypost"},
		Switch("json", "print the result as JSON"),
	}
}

// Switch returns a flag that takes no value.
func Switch(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

// ScopeFlag returns --scope.
func ScopeFlag() cli.Flag {
	return &cli.StringFlag{Name: "scope", Usage: "keep to the scope `NAME`, apart from others with the same addresses"}
}

// WithinFlag returns --within.
func WithinFlag() cli.Flag {
	return &cli.StringFlag{Name: "within", Usage: "how far from a position to look: a `DISTANCE` such as 500m or 2km"}
}

// OverlayFlag returns --overlay.
func OverlayFlag() cli.Flag {
	return &cli.StringFlag{Name: "overlay", Usage: "a new network's overlay, `NAME`: pastry, chord or can", DefaultText: "pastry"}
}

// HelpFlag returns --help. The parser's own is a global variable that every run
// writes to, which races when tests run commands in parallel.
func HelpFlag() cli.Flag { return Switch("help", "show this help") }

// AddCommonFlags gives every command the shared flags, and the same form of usage error.
func AddCommonFlags(commands []*cli.Command) {
	for _, command := range commands {
		command.HideHelp = true
		if len(command.Subcommands) > 0 {
			command.Flags = append(command.Flags, HelpFlag())
			AddCommonFlags(command.Subcommands)
			continue
		}
		command.Flags = append(append(command.Flags, commonFlags()...), HelpFlag())
		command.OnUsageError = func(c *cli.Context, err error, _ bool) error {
			return errkind.Invalid("%v. See `%s --help`", err, c.Command.HelpName)
		}
	}
}

// Examples formats the example lines that end a command's description.
func Examples(lines ...string) string { return "Example:\n  " + strings.Join(lines, "\n  ") }

// The help of the flags that run and dev share.
const (
	HTTPUsage = "serve the page, the API and metrics on `[HOST:]PORT`, which with no HOST is loopback"
	DNSUsage  = "answer DNS over UDP and TCP on `[HOST:]PORT`, which with no HOST is loopback"
)
