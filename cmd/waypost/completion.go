package main

import (
	"embed"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
)

// Each script asks the program what may follow the words so far, and falls back on
// file names. The parser's own completion is unsafe: it runs the command when it
// sees "--".
//
//go:embed completion
var completionScripts embed.FS

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:        "completion",
		Usage:       "print a script that completes commands and flags in a shell",
		ArgsUsage:   "bash|zsh|fish",
		Description: cmdline.Examples("source <(waypost completion bash)"),
		Flags:       []cli.Flag{&cli.BoolFlag{Name: "words", Hidden: true}},
		Action:      printCompletion,
	}
}

func printCompletion(c *cli.Context) error {
	if c.Bool("words") {
		return output.Show(c, "", func(p *output.Page) {
			for _, choice := range cmdline.Complete(c.App.Commands, c.Args().Slice()) {
				p.Line("%s", choice)
			}
		})
	}
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	script, err := completionScripts.ReadFile("completion/" + args[0])
	if err != nil {
		return errkind.Invalid("there is no completion for %.80q: use bash, zsh or fish", args[0])
	}
	_, err = c.App.Writer.Write(script)
	return err
}
