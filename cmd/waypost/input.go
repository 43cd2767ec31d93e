package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// many stands for any number of arguments.
const many = -1

func commonFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "data", Usage: "the node's folder, `DIR`", EnvVars: []string{"WAYPOST_DATA"}, DefaultText: "~/.waypost"},
		switchFlag("json", "print the result as JSON"),
	}
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func scopeFlag() cli.Flag {
	return &cli.StringFlag{Name: "scope", Usage: "keep to the site `NAME`, apart from others with the same addresses"}
}

// examples ends a command's description.
func examples(lines ...string) string { return "Example:\n  " + strings.Join(lines, "\n  ") }

// arguments returns the command's arguments, if there are from least to most of them.
func arguments(c *cli.Context, least, most int) ([]string, error) {
	args, usage := c.Args().Slice(), strings.TrimSpace(c.Command.HelpName+" "+c.Command.ArgsUsage)
	switch {
	case len(args) < least:
		return nil, errkind.Invalid("an argument is missing. Usage: %s", usage)
	case most != many && len(args) > most:
		return nil, errkind.Invalid("%.80q is one argument too many. Usage: %s", args[most], usage)
	}
	return args, nil
}

// keyArguments reads the command's arguments as keys.
func keyArguments(c *cli.Context, least, most int) ([]records.Key, error) {
	args, err := arguments(c, least, most)
	if err != nil {
		return nil, err
	}
	keys := make([]records.Key, len(args))
	for i, arg := range args {
		if keys[i], err = records.ParseKey(arg); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// pairs reads a repeated K=V flag.
func pairs(c *cli.Context, flag string) (map[string]string, error) {
	values := map[string]string{}
	for _, pair := range c.StringSlice(flag) {
		name, value, ok := strings.Cut(pair, "=")
		if !ok || name == "" {
			return nil, errkind.Invalid("--%s %.80q must have the form NAME=VALUE", flag, pair)
		}
		if old, twice := values[name]; twice && old != value {
			return nil, errkind.Invalid("--%s gives %.80q two values: keep one", flag, name)
		}
		values[name] = value
	}
	return values, nil
}

// duration reads a string flag as a time above zero, or zero if it is not set.
// The parser's own flag for that does not say what is wrong, and has no days.
func duration(c *cli.Context, flag string) (time.Duration, error) {
	if !c.IsSet(flag) {
		return 0, nil
	}
	text := c.String(flag)
	d, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		if d, err = time.ParseDuration(days + "h"); d*24/24 != d {
			d = 0
		}
		d *= 24
	}
	if err != nil || d <= 0 {
		return 0, errkind.Invalid("--%s %.80q must be a time above zero with its unit, such as 30s, 15m, 12h or 7d", flag, text)
	}
	return d, nil
}

// positive reads a flag, spelled with its dashes, as a number above zero, or zero if it is not set.
func positive(c *cli.Context, spelled string) (int, error) {
	flag := strings.TrimLeft(spelled, "-")
	if !c.IsSet(flag) {
		return 0, nil
	}
	n, err := strconv.Atoi(c.String(flag))
	if err != nil || n <= 0 {
		return 0, errkind.Invalid("%s %.80q must be a whole number above zero", spelled, c.String(flag))
	}
	return n, nil
}
