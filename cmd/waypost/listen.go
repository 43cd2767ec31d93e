package main

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/protocols/broadcast"
)

var errHeardEnough = errors.New("heard as many as were asked for")

func listenCommand() *cli.Command {
	return &cli.Command{
		Name:      "listen",
		Usage:     "print the messages on a topic as they come",
		ArgsUsage: "TOPIC",
		Description: "It says \"listening\" on standard error once no message can be missed, and warns there if it falls too far behind.\n" +
			"Each message takes one line, with control characters spelled out. --json gives the sender and the exact bytes.\n\n" +
			examples("waypost listen deploy", "waypost listen config --count 1 --json"),
		Flags:  []cli.Flag{&cli.IntFlag{Name: "count", Usage: "exit after `N` messages", DefaultText: "until a signal"}},
		Action: listenToTopic,
	}
}

func listenToTopic(c *cli.Context) error {
	args, err := arguments(c, 1, 1)
	if err != nil {
		return err
	}
	if err := broadcast.Check(args[0], 0); err != nil {
		return errkind.Invalid("%w", err)
	}
	count, err := positive(c, "--count")
	if err != nil {
		return err
	}
	ctx, stop := untilSignal(c)
	defer stop()
	out := &hearer{c: c, left: count}
	err = client(c).Listen(ctx, args[0], func() { note(c, "listening") }, out.print)
	if errors.Is(err, errHeardEnough) || ctx.Err() != nil {
		return nil
	}
	return err
}

// hearer prints messages. Every line of its output is one, so word of a loss goes
// to standard error at once, and into the JSON of the next message.
type hearer struct {
	c      *cli.Context
	left   int // counts down past zero if there is no limit
	missed *int
}

func (h *hearer) print(heard api.Heard) error {
	if heard.Missed != nil {
		note(h.c, "warning: %v", &waypost.MissedError{Count: *heard.Missed})
		if h.missed != nil {
			*heard.Missed += *h.missed
		}
		h.missed = heard.Missed
		return nil
	}
	heard.Missed, h.missed = h.missed, nil
	err := show(h.c, heard, func(p *page) {
		if heard.Data == nil {
			p.line("%+q", heard.Binary)
		} else {
			p.line("%s", strings.TrimSuffix(*heard.Data, "\n"))
		}
	})
	if h.left--; err == nil && h.left == 0 {
		return errHeardEnough
	}
	return err
}
