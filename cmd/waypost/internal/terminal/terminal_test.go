package terminal

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestEscapeCodesDoNotReachTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\u009b31m\r\n\u202eb\x7f"
	if got, want := Text(hostile+" Süd"), `a\x1b[2J\u009b31m\r\n\u202eb\x7f Süd`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	data, err := JSON(hostile)
	var back string
	if err != nil || json.Unmarshal(data, &back) != nil || back != hostile || strings.ContainsFunc(string(data), obeyed) {
		t.Errorf("JSON became %q: %v", data, err)
	}
}
