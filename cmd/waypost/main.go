// Command waypost runs a node of a network with no server, and talks to one.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/errkind"
)

// Scripts rely on the exit codes.
const (
	exitDone        = 0
	exitNotFound    = 1
	exitBadInput    = 2
	exitUnavailable = 3
)

// commands lists the commands, in the order of the help.
func commands() []*cli.Command {
	return []*cli.Command{
		runCommand(),
		devCommand(),
		statusCommand(),
		traceCommand(),

		putCommand(),
		getCommand(),
		rmCommand(),
		searchCommand(),
		importCommand(),
		exportCommand(),

		serviceCommand(),
		broadcastCommand(),
		listenCommand(),
		membersCommand(),

		simCommand(),
		versionCommand(),
		completionCommand(),
	}
}

func main() {
	os.Exit(execute(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit code. An error of no kind exits 3.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	app := newApp()
	app.Reader, app.Writer, app.ErrWriter = stdin, stdout, stderr
	args, err := arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	if err == nil {
		return exitDone
	}
	_, _ = fmt.Fprintln(stderr, "waypost:", cleanLines(wording.Text(err.Error())))
	switch {
	case errors.Is(err, waypost.ErrNotFound):
		return exitNotFound
	case errors.Is(err, waypost.ErrInvalid):
		return exitBadInput
	}
	return exitUnavailable
}

func newApp() *cli.App {
	app := &cli.App{
		Name:      "waypost",
		HelpName:  "waypost",
		Usage:     "find devices and services in a network with no server",
		UsageText: "waypost COMMAND [ARGUMENTS] [FLAGS]",
		Description: "Exit codes: 0 done or found, 1 not found, 2 bad input, 3 node or network unavailable.\n\n" +
			examples("waypost dev --once", "waypost get --help"),
		Commands:                  commands(),
		Flags:                     []cli.Flag{helpFlag()},
		HideHelp:                  true,
		HideVersion:               true,
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
	}
	equip(app.Commands)
	return app
}

// equip gives every command the flags and the errors that all share.
func equip(commands []*cli.Command) {
	for _, command := range commands {
		command.HideHelp = true
		if len(command.Subcommands) > 0 {
			command.Flags = append(command.Flags, helpFlag())
			equip(command.Subcommands)
			continue
		}
		command.Flags = append(append(command.Flags, commonFlags()...), helpFlag())
		command.OnUsageError = func(c *cli.Context, err error, _ bool) error {
			return errkind.Invalid("%v. See `%s --help`", err, c.Command.HelpName)
		}
	}
}

// helpFlag stands in for the parser's own, which is one variable that every run writes to.
func helpFlag() cli.Flag { return switchFlag("help", "show this help") }

// untilSignal returns a context that the first signal ends. A second one ends the process.
func untilSignal(c *cli.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
