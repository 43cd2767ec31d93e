// Package wording puts the library's messages in the command's terms.
//
// The library knows nothing of the command line. Where a setting or a call is the
// remedy, its message names the Go identifier, as in "leave out Config.Secret".
// The program passes every text that it takes from the library through [Text] or
// [Error], so that its users read "leave out --secret-file".
package wording

import (
	"regexp"
	"strings"
)

// terms gives the command's term for each identifier that a message may name.
// This package's tests fail if the library names one that is missing here.
var terms = map[string]string{
	"Config.Announce":        "--announce",
	"Config.Base":            "--base",
	"Config.Client":          "--client",
	"Config.DataDir":         "--data",
	"Config.Dims":            "--dims",
	"Config.ForgetAfter":     "--forget-after",
	"Config.History":         "--history",
	"Config.Join":            "--join",
	"Config.Listen":          "--listen",
	"Config.MDNS":            "--mdns",
	"Config.Mirror":          "--mirror",
	"Config.Open":            "--open",
	"Config.Overlay":         "--overlay",
	"Config.ProximityIDs":    "--proximity-ids",
	"Config.PublisherSecret": "--publisher-key",
	"Config.Replicas":        "--replicas",
	"Config.Secret":          "--secret-file",
	"Config.Site":            "--site",
	"Filter.Within":          "--within",
	"Node.AllMembers":        "`waypost members --all`",
	"Node.Forget":            "`waypost forget`",
	"Node.History":           "`waypost history`",
	"Node.Search":            "waypost search",
	"Node.Status":            "`waypost status`",
	"Options.Encoding":       "--encoding",
	"Options.Map":            "--map",
	"Options.Origin":         "--origin",
	"Query.At":               "--at",
	"Selection.All":          "--all",
	"Selection.ID":           "--id",
	"Selection.Source":       "--source",
	"waypost.NewSecret":      "`openssl rand -hex 32`",
}

const quoted = `"(?:[^"\\]|\\.)*"`

// mention matches an identifier, and what a message may put after it. Messages
// also repeat the user's input, which must not be changed, so mention first
// matches quoted text and paths in order to skip them.
var mention = regexp.MustCompile(quoted + `|[/\\]\S*|\b(\w+\.[A-Z]\w*)` +
	`(\(` + quoted + `\)|\{` + quoted + `: ` + quoted + `\}|\[` + quoted + `\] = ` + quoted + `| on \w+ node gives)?`)

var quotedText = regexp.MustCompile(quoted)

// Text replaces the Go identifiers in a message by flags and commands:
//
//	Config.Open                  --open
//	Node.Search("10.0.0.0/8")    waypost search 10.0.0.0/8
//	Options.Map{"1": "ip"}       --map 1=ip
//	Options.Map["Desk"] = "ip"   --map "Desk=ip"
//	Node.Status on a node gives  `waypost status` on a node prints
//
// Only the fourth form keeps its quotes, so use it for text from the user's file.
func Text(message string) string {
	if !strings.Contains(message, ".") {
		return message // an import may list 100,000 skipped rows
	}
	return mention.ReplaceAllStringFunc(message, func(match string) string {
		parts := mention.FindStringSubmatch(match)
		term, rest := terms[parts[1]], parts[2]
		switch {
		case term == "":
			return match
		case rest == "":
			return term
		case rest[0] == ' ':
			return term + strings.TrimSuffix(rest, "gives") + "prints"
		case rest[0] == '[':
			return term + ` "` + argument(rest) + `"`
		}
		return term + " " + argument(rest)
	})
}

// argument joins the contents of the quoted strings in text with "=".
func argument(text string) string {
	words := quotedText.FindAllString(text, -1)
	for i, word := range words {
		words[i] = word[1 : len(word)-1]
	}
	return strings.Join(words, "=")
}

// Error returns an error that wraps err and has its [Text], or nil if err is nil.
func Error(err error) error {
	if err == nil {
		return nil
	}
	return reworded{err}
}

type reworded struct{ cause error }

func (e reworded) Error() string { return Text(e.cause.Error()) }
func (e reworded) Unwrap() error { return e.cause }
