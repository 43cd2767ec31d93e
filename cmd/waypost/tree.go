package main

import (
	"fmt"

	"github.com/waypost/waypost"
)

func describeTree(s *waypost.TreeStatus) string {
	switch {
	case s.Level == 0 && s.Parent == "":
		return "a proxy that is looking for a server"
	case s.Level == 0:
		return "a proxy of " + s.Parent
	}
	words := fmt.Sprintf("a server of level %d under %s", s.Level, s.Parent)
	if s.Parent == "" {
		words = fmt.Sprintf("a root of level %d", s.Level)
	}
	words += fmt.Sprintf(", with %s, at %.0f%% load", plural(s.Children, "child", "children"), 100*s.Load)
	if s.SpreadRange+s.CoreRange > 0 {
		words += fmt.Sprintf(", spread range %d, core range %d", s.SpreadRange, s.CoreRange)
	}
	return words
}
