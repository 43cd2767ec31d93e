// Package cmdline reads a command's input: its arguments, its flags, and the
// settings in the environment and the configuration file. Each error says which
// flag is wrong, and what it takes.
package cmdline

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
)

// commandLine is a command line taken apart.
type commandLine struct {
	path      []string       // the words that name the command
	command   *cli.Command   // nil if path is empty
	choices   []*cli.Command // what may follow path
	flags     []string
	arguments []string
	help      bool
	wanting   string // a last flag that lacks its value
}

// Arrange puts a command line in the only order that the parser takes: the
// command, its flags, and then its arguments.
func Arrange(commands []*cli.Command, words []string) ([]string, error) {
	if slices.Equal(words, []string{"--version"}) {
		words = []string{"version"}
	}
	line, err := takeApart(commands, words)
	switch {
	case err != nil:
		return nil, err
	case line.help || len(words) == 0:
		return append(line.path, "--help"), nil
	case len(line.choices) > 0:
		return nil, errkind.Invalid("a command is missing: %s takes %s", line.name(), strings.Join(commandNames(line.choices), ", "))
	case line.wanting != "":
		return nil, errkind.Invalid("%s needs a value. See `%s --help`", line.wanting, line.name())
	}
	return slices.Concat(line.path, line.flags, []string{"--"}, line.arguments), nil
}

func takeApart(commands []*cli.Command, words []string) (commandLine, error) {
	line := commandLine{choices: commands}
	for i := 0; i < len(words); i++ {
		switch word := words[i]; {
		case word == "--":
			line.arguments = append(line.arguments, words[i+1:]...)
			return line, nil
		case word == "--help" || word == "-h" || word == "help" && len(line.choices) > 0:
			line.help = true
		case isFlag(word):
			takesValue, err := line.addFlag(word)
			if err != nil {
				return line, err
			}
			if takesValue && i+1 == len(words) {
				line.wanting = word
			} else if takesValue {
				i++
				line.flags = append(line.flags, words[i])
			}
		case len(line.choices) > 0:
			at := slices.IndexFunc(line.choices, func(c *cli.Command) bool { return c.HasName(word) })
			if at < 0 {
				return line, errkind.Invalid("%.80q is not a command: %s takes %s", word, line.name(), strings.Join(commandNames(line.choices), ", "))
			}
			line.path, line.command = append(line.path, word), line.choices[at]
			line.choices = line.command.Subcommands
		default:
			line.arguments = append(line.arguments, word)
		}
	}
	return line, nil
}

// isFlag is false for "-", which is standard input, and for a negative latitude.
func isFlag(word string) bool {
	return len(word) > 1 && word[0] == '-' && !strings.Contains("0123456789.", word[1:2])
}

// addFlag reports whether the next word is the flag's value.
func (l *commandLine) addFlag(word string) (takesValue bool, err error) {
	spelled, _, hasValue := strings.Cut(word, "=")
	name := strings.TrimPrefix(spelled[1:], "-")
	for _, flag := range l.knownFlags() {
		if slices.Contains(flag.Names(), name) {
			l.flags = append(l.flags, word)
			_, isSwitch := flag.(*cli.BoolFlag)
			return !isSwitch && !hasValue, nil
		}
	}
	return false, errkind.Invalid("%s has no flag %.80s. See `%s --help`", l.name(), spelled, l.name())
}

func (l *commandLine) knownFlags() []cli.Flag {
	if len(l.choices) > 0 {
		return append(commonFlags(), ScopeFlag())
	}
	return l.command.Flags
}

func (l *commandLine) name() string { return strings.Join(append([]string{"waypost"}, l.path...), " ") }

func commandNames(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

// Complete lists what the last word may become.
func Complete(commands []*cli.Command, words []string) (fitting []string) {
	if len(words) == 0 {
		return nil
	}
	last := words[len(words)-1]
	line, err := takeApart(commands, words[:len(words)-1])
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
