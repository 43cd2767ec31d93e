package main

import (
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

// Each script asks the program what may follow the words so far, and falls back
// on file names. The parser's own completion runs the command when it sees "--".
var completionScripts = map[string]string{
	"bash": `_waypost() {
  local IFS=$'\n'
  COMPREPLY=($(waypost completion --words -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _waypost waypost
`,
	"zsh": `#compdef waypost
_waypost() {
  local -a choices
  choices=(${(f)"$(waypost completion --words -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#choices )); then compadd -a choices; else _files; fi
}
if [[ $funcstack[1] == _waypost ]]; then _waypost; else compdef _waypost waypost; fi
`,
	"fish": `function __waypost_choices
  set -l words (commandline -opc)
  set -l last (commandline -ct)
  waypost completion --words -- $words[2..] "$last" 2>/dev/null
end
complete -c waypost -a '(__waypost_choices)'
`,
}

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
	script, ok := completionScripts[args[0]]
	if !ok {
		return badInput("there is no completion for %.80q: use bash, zsh or fish", args[0])
	}
	_, err = io.WriteString(c.App.Writer, script)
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
