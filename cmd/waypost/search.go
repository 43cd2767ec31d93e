package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/terminal"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

func searchCommand() *cli.Command {
	return &cli.Command{
		Name:      "search",
		Usage:     "ask every node for the records that fit a pattern",
		ArgsUsage: "PATTERN",
		Description: "A pattern is a subnet, the start of a MAC address, a name with *, or a position with --within.\n\n" +
			examples("waypost search 10.10.0.0/16", "waypost search '*.example.org'", "waypost search gps:-25.84,28.15 --within 2km"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "within", Usage: "how far from a position to look: a `DISTANCE` such as 500m or 2km"},
			scopeFlag(),
			switchFlag("all-scopes", "look in every scope"),
		},
		Action: searchRecords,
	}
}

func searchRecords(c *cli.Context) error {
	args, err := arguments(c, 1, 1)
	if err != nil {
		return err
	}
	filter := waypost.Filter{Pattern: args[0], Scope: c.String("scope"), AllScopes: c.Bool("all-scopes")}
	if filter.Within, err = metres(c, "within"); err != nil {
		return err
	}
	if _, err := records.ParsePattern(filter.Pattern, filter.Within); err != nil {
		return err
	}
	hits := &hitList{out: bufio.NewWriter(c.App.Writer), json: c.Bool("json")}
	complete, err := client(c).Search(c.Context, filter, hits.add)
	if err != nil && hits.count == 0 {
		return err
	}
	switch err = cmp.Or(hits.end(complete), err); {
	case err != nil:
		return err
	case hits.count == 0 && complete:
		return errkind.NotFound("no record fits %s", filter.Pattern)
	case hits.count == 0:
		return errors.New("could not tell, because some nodes did not answer: try again shortly")
	case !complete:
		note(c, "warning: the list may be incomplete, because some nodes did not answer")
	}
	return nil
}

// hitList prints records as they come, since there may be millions. Its writer
// keeps the first error and returns it from every later write.
type hitList struct {
	out   *bufio.Writer
	json  bool
	count int
}

const hitsOpening = `{"records":[`

func (h *hitList) add(record records.Record) error {
	h.count++
	if !h.json {
		var p page
		p.record(record)
		if h.count > 1 {
			_ = h.out.WriteByte('\n')
		}
		_, err := p.WriteTo(h.out)
		return err
	}
	data, err := terminal.JSON(record)
	if err != nil {
		return err
	}
	lead := ","
	if h.count == 1 {
		lead = hitsOpening
	}
	_, err = fmt.Fprintf(h.out, "%s%s", lead, data)
	return err
}

func (h *hitList) end(complete bool) error {
	if h.json {
		if h.count == 0 {
			_, _ = h.out.WriteString(hitsOpening)
		}
		_, _ = fmt.Fprintf(h.out, "],\"complete\":%t}\n", complete)
	}
	return h.out.Flush()
}

func metres(c *cli.Context, flag string) (float64, error) {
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
