package records

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// position is a point on the WGS 84 ellipsoid, in degrees.
type position struct{ lat, lon float64 }

// canonicalPosition rounds to five decimals, which is about a metre.
func canonicalPosition(s string) (string, error) {
	p, err := parsePosition(s)
	if err != nil {
		return "", err
	}
	// Adding zero turns -0 into 0.
	lat, lon := math.Round(p.lat*1e5)/1e5+0, math.Round(p.lon*1e5)/1e5+0
	if lon == -180 {
		lon = 180
	}
	var buf [24]byte
	text := strconv.AppendFloat(buf[:0], lat, 'f', 5, 64)
	text = strconv.AppendFloat(append(text, ','), lon, 'f', 5, 64)
	if string(text) == s {
		return s, nil
	}
	return string(text), nil
}

func parsePosition(s string) (position, error) {
	text, isURI := cutPrefixFold(s, "geo:")
	if i := strings.IndexAny(text, ";?"); i >= 0 && (isURI || strings.Contains(text[i:], "=")) {
		text = text[:i]
	}
	p, ok := parseDecimalDegrees(text)
	if !ok {
		p, ok = parseAngles(text)
	}
	switch {
	case !ok:
		return p, errkind.Invalid(`%s is not a position: write latitude,longitude as -25.84478,28.15440 or 25°50'41"S 28°09'16"E`, quote(s))
	case math.Abs(p.lat) > 90:
		return p, errkind.Invalid("%s is not a position: the latitude, which comes first, must be from -90 to 90", quote(s))
	case math.Abs(p.lon) > 180:
		return p, errkind.Invalid("%s is not a position: the longitude must be from -180 to 180", quote(s))
	}
	return p, nil
}

// parseDecimalDegrees reads LAT,LON and the LAT,LON,ALTITUDE of a geo: URI.
func parseDecimalDegrees(s string) (position, bool) {
	first, rest, _ := strings.Cut(s, ",")
	second, altitude, hasAltitude := strings.Cut(rest, ",")
	if _, ok := parseDecimal(altitude); hasAltitude && !ok {
		return position{}, false
	}
	lat, okLat := parseDecimal(first)
	lon, okLon := parseDecimal(second)
	return position{lat, lon}, okLat && okLon
}

func parseDecimal(s string) (float64, bool) {
	if s = strings.TrimSpace(s); s == "" || !only(s, isDigit, "+-.") {
		return 0, false
	}
	f, err := strconv.ParseFloat(s, 64)
	return f, err == nil
}

var typographicMarks = strings.NewReplacer("º", "°", "′", "'", "’", "'", "″", `"`, "”", `"`, "''", `"`, "−", "-", "\u00a0", " ")

// The three ways to say which side of the equator or meridian an angle is on.
// Each angle gives four groups: degrees, minutes, seconds and its side.
var angleForms = func() []angleForm {
	const (
		number = `(\d+(?:\.\d+)?)`
		angle  = number + `(?:(?:\s*[°d:]\s*|\s+)` + number + `(?:(?:\s*['m:]\s*|\s+)` + number + `\s*(?:"|(?-i:s))??|\s*['m])?|\s*[°d])?`
		side   = `\s*([NSEW])\s*`
		gap    = `\s*[,;]?\s*`
	)
	return []angleForm{
		{regexp.MustCompile(`(?i)^` + side + angle + gap + side + angle + `$`), 0, 1},
		{regexp.MustCompile(`(?i)^` + angle + side + gap + angle + side + `$`), 3, 0},
		{regexp.MustCompile(`(?i)^([+-]?)` + angle + `\s*[,;\s]\s*([+-]?)` + angle + `$`), 0, 1},
	}
}()

// angleForm says where, among an angle's groups, its side and degrees are.
type angleForm struct {
	pattern       *regexp.Regexp
	side, degrees int
}

func parseAngles(s string) (position, bool) {
	s = strings.TrimSpace(typographicMarks.Replace(s))
	// Nothing says where the latitude of "25 50 28" ends.
	if only(s, isDigit, "+-. \t") && len(strings.Fields(s)) != 2 {
		return position{}, false
	}
	for _, form := range angleForms {
		m := form.pattern.FindStringSubmatch(s)
		if m == nil {
			continue
		}
		a, sideA, okA := form.angle(m[1:5])
		b, sideB, okB := form.angle(m[5:9])
		if sideA == 'x' && sideB == 'y' {
			return position{b, a}, okA && okB
		}
		return position{a, b}, okA && okB && sideA != 'x' && sideB != 'y'
	}
	return position{}, false
}

// angle returns signed degrees, and the axis if the side names one: 'y' for
// north and south, 'x' for east and west.
func (f angleForm) angle(groups []string) (degrees float64, axis byte, ok bool) {
	parts, unit := groups[f.degrees:f.degrees+3], 1.0
	for i, part := range parts {
		if part == "" {
			break
		}
		n, ok := parseDecimal(part)
		if !ok || i > 0 && (n >= 60 || strings.Contains(parts[i-1], ".")) {
			return 0, 0, false
		}
		degrees += n / unit
		unit *= 60
	}
	switch strings.ToUpper(groups[f.side]) {
	case "N":
		return degrees, 'y', true
	case "S":
		return -degrees, 'y', true
	case "E":
		return degrees, 'x', true
	case "W":
		return -degrees, 'x', true
	case "-":
		return -degrees, 0, true
	}
	return degrees, 0, true
}
