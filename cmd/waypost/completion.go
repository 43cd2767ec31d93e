package main

import (
	"embed"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
)

// Each script asks the program what may follow the words so far, and falls back
// on file names. The parser's own completion runs the command when it sees "--".
//
//go:embed completion
var completionScripts embed.FS

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:        "completion",
		Usage:       "print a script that completes commands and flags in a shell",
		ArgsUsage:   "bash|zsh|fish",
		Description: examples("source <(waypost completion bash)"),
		Flags:       []cli.Flag{&cli.BoolFlag{Name: "words", Hidden: true}},
		Action:      printCompletion,
	}
}

func printCompletion(c *cli.Context) error {
	if c.Bool("words") {
		return show(c, "", func(p *page) {
			for _, choice := range complete(c.Args().Slice()) {
				p.line("%s", choice)
			}
		})
	}
	args, err := arguments(c, 1, 1)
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

// complete lists what the last word may become.
func complete(words []string) (fitting []string) {
	if len(words) == 0 {
		return nil
	}
	last := words[len(words)-1]
	line, err := takeApart(newApp().Commands, words[:len(words)-1])
	if err != nil || line.wanting != "" {
		return nil
	}
	choices := commandNames(line.choices)
	if strings.HasPrefix(last, "-") {
		choices = nil
		for _, flag := range line.knownFlags() {
			if shown, ok := flag.(cli.VisibleFlag); ok && shown.IsVisible() {
				choices = append(choices, "--"+flag.Names()[0])
			}
		}
	}
	for _, choice := range choices {
		if strings.HasPrefix(choice, last) {
			fitting = append(fitting, choice)
		}
	}
	return fitting
}
