package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
)

func TestBadInputExits2AndNamesTheCause(t *testing.T) {
	short := tempFile(t, "short.key", "hunter2")
	const member = "/ip4/127.0.0.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	run := "run --listen " + onTCP + " "
	for line, cause := range map[string]string{
		"get mac:00:c0:9f:59:7c":                  "5 of 6 bytes",
		"get":                                     "Usage: waypost get KEY",
		"get 10.0.0.1 10.0.0.2":                   "one argument too many",
		"get 10.0.0.1 --as colour":                "colour",
		"get 10.0.0.1 --as":                       "--as needs a value",
		"get 10.0.0.1 --frob":                     "no flag --frob",
		"frob":                                    `"frob" is not a command`,
		"help frob":                               `"frob" is not a command`,
		"put 10.0.0.1 --ttl 5":                    "with its unit",
		"put 10.0.0.1 --ttl -5s":                  "above zero",
		"put 10.0.0.1 --ttl 999999d":              "--ttl",
		"put 10.0.0.1 --attr room":                "NAME=VALUE",
		"rm":                                      "an argument is missing",
		"search gps:1,2 --within far":             "500m",
		"search 10.0.0.0/99":                      "10.0.0.0/99",
		"get 10.0.0.1 --at Tuesday":               "2h ago",
		"watch --since 2h":                        "--since",
		"watch 10.0.0.0/99":                       "10.0.0.0/99",
		"history":                                 "an argument is missing",
		run + "--site a/b":                        "not the name of a site",
		run + "--site=":                           "--site is empty",
		run + "--site " + strings.Repeat("a", 64): "63 bytes",
		run + "--mirror --history 0":              "--history",
		run + "--history 7d":                      "give --mirror too",
		"status --wait soon":                      "--wait",
		"dev --nodes 0":                           "--nodes",
		"dev --once --nodes 1 no-such-file":       "no-such-file",
		"run --listen 127.0.0.1:4747":             "a multiaddr looks like",
		run + "--join /ip4/127.0.0.1/tcp/1":       "/p2p/PEER_ID",
		run + "--join " + member:                  "--secret-file",
		run + "--secret-file no-such-file":        "no-such-file",
		run + "--secret-file " + short:            "has 7 bytes",
		run + "--open --secret-file " + short:     "not both",
		run + "--overlay kademlia":                "chord",
		run + "--replicas 0":                      "--replicas",
		run + "--replicas 99":                     "99 replicas",
		run + "--replicas three":                  "three",
		run + "--base 5":                          "base",
		run + "--overlay can --dims 99":           "99",
		run + "--search sideways":                 "sideways",
		run + "--repair never":                    "never",
		run + "--trust bob":                       "bob",
		run + "--publisher-key " + short:          "publisher key",
		run + "--config no-such-file":             "no-such-file",
	} {
		args := append([]string{"--data", t.TempDir()}, strings.Fields(line)...)
		if out := invoke(t, "", args...).want(exitBadInput, cause); out.stdout != "" {
			t.Errorf("%s printed a result: %s", line, out.stdout)
		}
	}
}

func TestCommandWithNoNodeExits3AndSaysHowToStartOne(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "none")
	for _, line := range []string{"status", "status --wait 10ms", "get 10.0.0.1", "put 10.0.0.1", "rm 10.0.0.1", "trace 10.0.0.1", "search *"} {
		invoke(t, "", append(strings.Fields(line), "--data", dir)...).want(exitUnavailable, "waypost run", dir)
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("a command made the folder")
	}
}

func TestFlagsWorkAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"--data d get k --as ip --json":   "get --data d --as ip --json -- k",
		"put a --attr x=1 b --attr=y=2 c": "put --attr x=1 --attr=y=2 -- a b c",
		"get -25.8,28.1 --scope -north":   "get --scope -north -- -25.8,28.1",
		"put --id i -- --help -":          "put --id i -- --help -",
		"get k --help":                    "get --help",
		"help get":                        "get --help",
		"get help":                        "get -- help",
	} {
		got, err := cmdline.Arrange(newApp().Commands, strings.Fields(line))
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s became %q (%v), want %s", line, got, err, want)
		}
	}
}

// eachCommand visits the commands that do something, with the words that name them.
func eachCommand(commands []*cli.Command, path []string, visit func([]string, *cli.Command)) {
	for _, command := range commands {
		words := append(slices.Clone(path), command.Name)
		if command.Action != nil {
			visit(words, command)
		}
		eachCommand(command.Subcommands, words, visit)
	}
}

func TestEveryCommandsHelpHasAnExample(t *testing.T) {
	invoke(t, "").want(exitDone, "Example", "status")
	eachCommand(newApp().Commands, nil, func(words []string, _ *cli.Command) {
		invoke(t, "", append(words, "--help")...).want(exitDone, "Example", "waypost "+strings.Join(words, " "), "--data")
	})
}

func TestReferenceHasEveryCommandAndFlag(t *testing.T) {
	page, err := os.ReadFile("../../docs/commands.md")
	must(t, err)
	eachCommand(commands(), nil, func(words []string, command *cli.Command) {
		name := strings.Join(words, " ")
		_, section, found := strings.Cut(string(page), "\n### "+name+"\n")
		section, _, _ = strings.Cut(section, "\n#")
		if !found {
			t.Errorf("docs/commands.md lacks %s", name)
		}
		for _, flag := range command.Flags {
			// The page tells of --scope once for all records.
			shown, spelled := flag.(cli.VisibleFlag).IsVisible(), "-"+flag.Names()[0]
			if shown && spelled != "-scope" && !strings.Contains(section, spelled) {
				t.Errorf("docs/commands.md lacks -%s under %s", spelled, name)
			}
		}
	})
}

func TestCompletionOffersCommandsAndFlags(t *testing.T) {
	for line, want := range map[string]string{"stat": "status\n", "get 10.0.0.1 --a": "--as\n--at\n", "run --overlay --l": "", "frob --": ""} {
		args := append([]string{"completion", "--words", "--"}, strings.Fields(line)...)
		if got := invoke(t, "", args...).want(exitDone).stdout; got != want {
			t.Errorf("%s completes to %q, want %q", line, got, want)
		}
	}
}
