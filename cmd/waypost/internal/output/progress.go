package output

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/terminal"
)

const (
	barWidth    = 24
	redrawPause = 100 * time.Millisecond
	eraseLine   = "\r\x1b[K"
)

// Progress is a bar on standard error. It draws nothing unless that is a terminal.
type Progress struct {
	out   io.Writer
	drawn time.Time
}

// NewProgress returns a bar that has not been drawn yet.
func NewProgress(c *cli.Context) *Progress {
	if file, ok := c.App.ErrWriter.(*os.File); ok && isatty.IsTerminal(file.Fd()) && os.Getenv("TERM") != "dumb" {
		return &Progress{out: file}
	}
	return &Progress{}
}

// Show draws the bar. It limits its own rate, so it may be called as often as is convenient.
func (p *Progress) Show(stage string, done, total int) {
	if p.out == nil || time.Since(p.drawn) < redrawPause {
		return
	}
	p.drawn = time.Now()
	percent := min(100*done/max(total, 1), 100)
	bar := strings.Repeat("=", percent*barWidth/100)
	_, _ = fmt.Fprintf(p.out, "%s[%-*s] %3d%% %.46s", eraseLine, barWidth, bar, percent, terminal.Text(stage))
}

// Clear takes the bar away, to make room for other text.
func (p *Progress) Clear() {
	if !p.drawn.IsZero() {
		_, _ = io.WriteString(p.out, eraseLine)
	}
}
