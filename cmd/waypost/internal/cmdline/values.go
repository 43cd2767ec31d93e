package cmdline

import (
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/when"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// Many stands for any number of arguments.
const Many = -1

// Arguments returns the command's arguments, if there are from least to most of them.
func Arguments(c *cli.Context, least, most int) ([]string, error) {
	args, usage := c.Args().Slice(), strings.TrimSpace(c.Command.HelpName+" "+c.Command.ArgsUsage)
	switch {
	case len(args) < least:
		return nil, errkind.Invalid("an argument is missing. Usage: %s", usage)
	case most != Many && len(args) > most:
		return nil, errkind.Invalid("%.80q is one argument too many. Usage: %s", args[most], usage)
	}
	return args, nil
}

// Keys reads the command's arguments as keys.
func Keys(c *cli.Context, least, most int) ([]records.Key, error) {
	args, err := Arguments(c, least, most)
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

// Pairs reads a repeated K=V flag.
func Pairs(c *cli.Context, flag string) (map[string]string, error) {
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

// Duration reads a string flag as a time above zero, or zero if it is not set. The
// parser's own duration flag does not say what is wrong, and has no unit for days.
func Duration(c *cli.Context, flag string) (time.Duration, error) {
	if !c.IsSet(flag) {
		return 0, nil
	}
	text := c.String(flag)
	d, ok := when.Duration(text)
	if !ok {
		return 0, errkind.Invalid("--%s %.80q must be a time above zero with its unit, such as 30s, 15m, 12h or 7d", flag, text)
	}
	return d, nil
}

// Time reads a flag as a time, or zero if it is not set. One that is said to be ago goes by the network's clock.
func Time(c *cli.Context, flag string) (time.Time, error) {
	if !c.IsSet(flag) {
		return time.Time{}, nil
	}
	ahead, _ := Client(c).ClockError(c.Context) // without a node, the command fails later
	t, ok := when.Time(c.String(flag), time.Now().Add(-ahead))
	if !ok {
		return t, errkind.Invalid("--%s %.80q must be %s", flag, c.String(flag), when.Forms)
	}
	return t, nil
}

// Filter reads an optional pattern, with --within and --scope. Unless that names one, it takes every scope.
func Filter(c *cli.Context) (f waypost.Filter, err error) {
	args, err := Arguments(c, 0, 1)
	if err != nil {
		return f, err
	}
	f = waypost.Filter{Pattern: append(args, "*")[0], Scope: c.String("scope"), AllScopes: !c.IsSet("scope")}
	if f.Within, err = Metres(c, "within"); err == nil {
		_, err = records.ParsePattern(f.Pattern, f.Within)
	}
	return f, err
}

// Positive reads a flag, spelled with its dashes, as a number above zero, or zero if it is not set.
func Positive(c *cli.Context, spelled string) (int, error) {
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

// Metres reads a flag as a distance above zero, or zero if it is not set.
func Metres(c *cli.Context, flag string) (float64, error) {
	if !c.IsSet(flag) {
		return 0, nil
	}
	text, unit := strings.ToLower(c.String(flag)), 1.0
	if number, ok := strings.CutSuffix(text, "km"); ok {
		text, unit = number, 1000
	}
	distance, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "m")), 64)
	if err != nil || !(distance > 0) {
		return 0, errkind.Invalid("--%s %.80q must be a distance above zero, such as 500m or 2km", flag, c.String(flag))
	}
	return distance * unit, nil
}

// maxSecretFile bounds what is read of a key file. It is far above the longest
// valid secret, so a file that is too long reaches the node, which explains that.
const maxSecretFile = 64 << 10

// Secret reads the key file that a flag names. It returns nil if the flag is not set.
func Secret(c *cli.Context, flag string) ([]byte, error) {
	if !c.IsSet(flag) {
		return nil, nil
	}
	file, err := os.Open(c.String(flag))
	if err != nil {
		return nil, errkind.Invalid("cannot read --%s: %w", flag, err)
	}
	defer func() { _ = file.Close() }()
	secret, err := io.ReadAll(io.LimitReader(file, maxSecretFile))
	if err != nil {
		return nil, errkind.Invalid("cannot read --%s: %w", flag, err)
	}
	return secret, nil
}
