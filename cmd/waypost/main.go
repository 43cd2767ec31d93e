// Command waypost runs a node of a network with no server, and talks to one.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/cmd/waypost/internal/wording"
	"github.com/waypost/waypost/internal/node"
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
		historyCommand(),
		watchCommand(),
		conflictsCommand(),
		importCommand(),
		exportCommand(),

		serviceCommand(),
		broadcastCommand(),
		listenCommand(),
		membersCommand(),
		forgetCommand(),

		simCommand(),
		versionCommand(),
		completionCommand(),
	}
}

func main() {
	// Go ends a crash with exit code 2, which here says that another try will not help. Abort instead.
	debug.SetTraceback("crash")
	node.Reword = wording.Text
	os.Exit(execute(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit code. An error of no kind exits 3.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	app := newApp()
	app.Reader, app.Writer, app.ErrWriter = stdin, stdout, stderr
	args, err := cmdline.Arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	if err == nil {
		return exitDone
	}
	_, _ = fmt.Fprintln(stderr, "waypost:", output.CleanLines(wording.Text(err.Error())))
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
			cmdline.Examples("waypost dev --once", "waypost get --help"),
		Commands:                  commands(),
		Flags:                     []cli.Flag{cmdline.HelpFlag()},
		HideHelp:                  true,
		HideVersion:               true,
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
	}
	cmdline.AddCommonFlags(app.Commands)
	return app
}
