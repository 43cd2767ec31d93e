package cmdline

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
)

// setting is a flag's value from somewhere other than the command line.
type setting struct{ name, value, origin string }

// ApplySettings fills in the flags that the command line leaves out: from the
// environment, and then from the configuration file.
func ApplySettings(c *cli.Context) error {
	var flags []cli.Flag
	for _, flag := range c.Command.Flags {
		if flag.Names()[0] != "help" {
			flags = append(flags, flag)
		}
	}
	if err := apply(c, environment(flags)); err != nil || c.String("config") == "" {
		return err
	}
	settings, err := readSettings(c.String("config"), flags)
	if err != nil {
		return err
	}
	return apply(c, settings)
}

// apply skips a flag that is already set, so that a list never mixes values from two sources.
func apply(c *cli.Context, settings []setting) error {
	for _, s := range slices.DeleteFunc(settings, func(s setting) bool { return c.IsSet(s.name) }) {
		if err := c.Set(s.name, s.value); err != nil {
			return errkind.Invalid("%s: %s cannot be %.80q. See `waypost run --help`", s.origin, s.name, s.value)
		}
	}
	return nil
}

func environment(flags []cli.Flag) (settings []setting) {
	for _, flag := range flags {
		name := flag.Names()[0]
		variable := "WAYPOST_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		values := []string{os.Getenv(variable)}
		if isList(flag) {
			values = strings.Split(values[0], ",")
		}
		for _, value := range values {
			if value = strings.TrimSpace(value); value != "" {
				settings = append(settings, setting{name, value, variable})
			}
		}
	}
	return settings
}

func isList(flag cli.Flag) bool {
	_, ok := flag.(*cli.StringSliceFlag)
	return ok
}

// readSettings reads lines of NAME = VALUE. A list repeats its name, and a line
// that starts with # is a comment.
func readSettings(path string, flags []cli.Flag) (settings []setting, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errkind.Invalid("cannot read --config: %w", err)
	}
	defer func() { _ = file.Close() }()
	lines, number := bufio.NewScanner(file), 1
	for ; lines.Scan(); number++ {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if line == "" || line[0] == '#' {
			continue
		}
		s, err := parseSetting(line, flags, settings)
		s.origin = fmt.Sprintf("%s, line %d", path, number)
		if err != nil {
			return nil, errkind.Invalid("%s: %w", s.origin, err)
		}
		settings = append(settings, s)
	}
	if err := lines.Err(); err != nil {
		return nil, errkind.Invalid("%s, line %d: %w", path, number, err)
	}
	return settings, nil
}

func parseSetting(line string, flags []cli.Flag, earlier []setting) (setting, error) {
	name, value, ok := strings.Cut(line, "=")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	var names []string
	for _, flag := range flags {
		names = append(names, flag.Names()[0])
	}
	at := slices.Index(names, name)
	switch {
	case !ok || value == "":
		return setting{}, fmt.Errorf("%.80q must have the form NAME = VALUE", line)
	case at < 0:
		return setting{}, fmt.Errorf("unknown key %.80q: the keys are %s", name, strings.Join(names, ", "))
	case name == "config":
		return setting{}, errors.New("one configuration file cannot name another")
	case !isList(flags[at]) && slices.ContainsFunc(earlier, func(s setting) bool { return s.name == name }):
		return setting{}, fmt.Errorf("%s is set twice: keep one", name)
	}
	return setting{name: name, value: value}, nil
}
