package when

import (
	"testing"
	"time"
)

func TestTimeReadsEachFormAndNothingElse(t *testing.T) {
	now := time.Date(2030, 3, 10, 12, 0, 0, 0, time.FixedZone("east", 2*60*60))
	for text, want := range map[string]string{
		"2030-03-01T14:30:00Z":             "2030-03-01T14:30:00Z",
		"2030-03-01t14:30:00.000123-05:00": "2030-03-01T19:30:00.000123Z",
		"2030-03-01 14:30:00+01:00":        "2030-03-01T13:30:00Z",
		"2030-03-01 14:30":                 "2030-03-01T12:30:00Z",
		"2030-03-01T14:30:15.5":            "2030-03-01T12:30:15.5Z",
		"2030-03-01":                       "2030-02-28T22:00:00Z",
		" 2h ago ":                         "2030-03-10T08:00:00Z",
		"1.5d ago":                         "2030-03-08T22:00:00Z",

		"": "", "2h": "", "ago": "", "-2h ago": "", "99999d ago": "", "last Tuesday": "", "03/01/2030": "",
		"2030-02-30": "", "0001-01-01T00:00:00Z": "", "1893456000": "",
	} {
		got, ok := Time(text, now)
		if ok != (want != "") || ok && got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %s, %v, want %q", text, got, ok, want)
		}
	}
}
