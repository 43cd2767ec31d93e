// Package when reads the times and durations that people type.
package when

import (
	"strings"
	"time"
)

// Forms says what [Time] reads, for an error message.
const Forms = "a time from 1970 on, such as 2026-03-01T14:30:00Z, a local one such as '2026-03-01 14:30', or one such as '2h ago'"

// Duration reads a duration above zero, which may be in days, as in 7d.
func Duration(text string) (d time.Duration, ok bool) {
	d, err := time.ParseDuration(text)
	if days, inDays := strings.CutSuffix(text, "d"); inDays && strings.Trim(days, "0123456789.") == "" {
		if d, err = time.ParseDuration(days + "h"); d*24/24 != d {
			d = 0
		}
		d *= 24
	}
	return d, err == nil && d > 0
}

// Seconds may have a fraction in each of these.
var layouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}

// Time reads RFC 3339, a date with or without a time of day in now's zone, or a duration before now.
// It refuses a time before 1970, which Go's zero time is among.
func Time(text string, now time.Time) (t time.Time, ok bool) {
	text = strings.TrimSpace(text)
	if length, ago := strings.CutSuffix(text, " ago"); ago {
		d, ok := Duration(strings.TrimSpace(length))
		return now.Add(-d), ok && now.Add(-d).Unix() >= 0
	}
	text = strings.ToUpper(strings.Replace(text, " ", "T", 1))
	for _, layout := range layouts {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t, t.Year() >= 1970
		}
	}
	return t, false
}
