package importer

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"

	"github.com/waypost/waypost/records"
)

// cellReader makes a row of the cells of a table.
//
// A bad IP or MAC address makes a bad row. Any other cell that is not the key
// that its heading promises stays as an attribute, with a warning.
type cellReader struct {
	*row
	table    *table
	lat, lon attr
	warnings []string
}

// tidy trims a cell and normalizes its Unicode, so that cells that look equal are
// equal.
func tidy(cell string) string {
	return norm.NFC.String(strings.TrimSpace(strings.ReplaceAll(cell, "\u00a0", " ")))
}

// unguard drops the apostrophe that keeps a spreadsheet from running a cell.
func unguard(cell string) string {
	if rest, ok := strings.CutPrefix(cell, "'"); ok && strings.IndexAny(strings.TrimLeft(rest, " \t\n"), "=+-@'") == 0 {
		return rest
	}
	return cell
}

func (r *cellReader) read(c column, cell string) (err error) {
	if !c.exact && !r.table.exported {
		cell = tidy(cell)
	}
	switch cell = unguard(cell); c.field {
	case attrField:
		r.setAttr(c.name, cell)
	case keyField:
		return r.readKeys(c, cell)
	case latField:
		r.lat = attr{c.name, cell}
	case lonField:
		r.lon = attr{c.name, cell}
	case idField:
		r.id = strings.Clone(cell)
		if k, err := records.ParseKey(cell); err == nil && strings.HasPrefix(strings.ToLower(cell), string(k.Type())+":") {
			r.id = k.String()
		}
	case scopeField:
		r.scope = strings.Clone(cell)
	case sourceField:
		r.source, r.ownSource = strings.Clone(cell), true
	case expiresField:
		r.expires, err = parseExpiry(cell)
	case noField:
	}
	return err
}

var (
	placeholders = []string{"", "-", "--", "–", "—", "?", "*", "n/a", "#n/a", "none", "null", "unknown", "tbd", "dhcp"}
	rounded      = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d\d$`)
	localNumber  = regexp.MustCompile(`^[\d(][^+a-zA-Z]*$`)
	grouped      = regexp.MustCompile(`^\d{1,3}(,\d{3})+$`)
	wholeNumber  = regexp.MustCompile(`^(\d{11,})[.,]0+$`)
)

func isPlaceholder(cell string, t records.Type) bool {
	// A server may well be called dhcp.
	if t == records.DNS && strings.EqualFold(cell, "dhcp") {
		return false
	}
	return len(cell) <= len("unknown") && slices.Contains(placeholders, strings.ToLower(cell))
}

func (r *cellReader) readKeys(c column, cell string) error {
	if r.table.exported {
		return r.readExportedKeys(c.key, cell)
	}
	if isPlaceholder(cell, c.key) {
		return nil
	}
	if !strings.HasPrefix(string(c.key), "x-") {
		// ="0123" and '0123 are how people keep a spreadsheet from making a number of it.
		cell = width.Fold.String(strings.TrimPrefix(plain(cell), "'"))
		if text, ok := strings.CutPrefix(cell, `="`); ok {
			cell = strings.TrimSuffix(text, `"`)
		}
	}
	if strings.Contains(cell, "+") && rounded.MatchString(cell) {
		r.warnings = append(r.warnings, fmt.Sprintf("the spreadsheet rounded %s to %s, so its digits are lost and it is left out. Format the column as text and enter it again", quote(c.name), cell))
		return nil
	}
	keys, err := parseCell(c, cell)
	isAddress := c.key == records.IP || c.key == records.MAC
	switch {
	case err == nil:
		for _, k := range keys {
			r.addKey(k)
		}
		return nil
	case isAddress && (!c.likely || strings.Trim(cell, "0123456789./") == ""):
		return err
	case !c.likely:
		r.warnings = append(r.warnings, fmt.Sprintf("%v. It is kept as the attribute %s", err, quote(c.name)))
	}
	r.setAttr(c.name, cell)
	return nil
}

func (r *cellReader) readExportedKeys(t records.Type, cell string) error {
	values := strings.Fields(cell)
	if strings.HasPrefix(string(t), "x-") {
		values = strings.FieldsFunc(cell, func(c rune) bool { return c == '\n' })
	}
	for _, value := range values {
		k, err := newKey(t, value)
		if err != nil {
			return err
		}
		r.keys = append(r.keys, k)
	}
	return nil
}

// parseCell reads one value or a list. What separates values depends on what
// a value of the type may hold.
func parseCell(c column, cell string) ([]records.Key, error) {
	k, err := parseValue(c, cell)
	if err == nil {
		return []records.Key{k}, nil
	}
	tries := []string{"\n"}
	switch c.key {
	case records.DNS:
		// "Core switch" and "Lee, Ann" are not lists of names.
		if dotted := strings.Count(cell, ".") >= len(strings.Fields(cell)); dotted || strings.HasPrefix(c.name, "alias") {
			tries = []string{"\n,;| \t"}
		} else if !c.likely {
			tries = []string{"\n,;|"}
		}
	case records.IP, records.MAC, records.IMEI, records.ENUM, records.SIP:
		tries = []string{"\n,;|", "\n,;| \t"}
	case records.GPS:
		tries = []string{"\n;|"}
	}
	for _, between := range tries {
		if keys := parseList(c, cell, between); len(keys) > 0 {
			return keys, nil
		}
	}
	return nil, err
}

func parseList(c column, cell, between string) []records.Key {
	var keys []records.Key
	for value := range strings.FieldsFuncSeq(cell, func(r rune) bool { return strings.ContainsRune(between, r) }) {
		k, err := parseValue(c, strings.TrimSpace(value))
		if err != nil {
			return nil
		}
		keys = append(keys, k)
	}
	return keys
}

func parseValue(c column, value string) (records.Key, error) {
	if c.key == records.IMEI || c.key == records.ENUM {
		value = wholeNumber.ReplaceAllString(value, "$1")
		if grouped.MatchString(value) {
			value = strings.ReplaceAll(value, ",", "")
		}
	}
	if c.key == records.ENUM && !c.stated && localNumber.MatchString(value) && !strings.HasPrefix(value, "00") {
		return records.Key{}, errors.New(quote(value) + " has no + and country code. If the numbers do start with one, add " + mapExample(c.name, records.ENUM))
	}
	// In a rack, position 12,5 is no place on Earth.
	if c.key == records.GPS && !c.stated && !strings.ContainsAny(value, ".°") {
		return records.Key{}, errors.New(quote(value) + " is not a position such as -25.84478,28.15440")
	}
	// What follows a semicolon would be dropped as a parameter.
	if c.key == records.SIP && strings.Count(value, "@") > 1 {
		return records.Key{}, errors.New(quote(value) + " is not one SIP address")
	}
	return newKey(c.key, value)
}

func (r *cellReader) readPosition() {
	if isPlaceholder(r.lat.value, records.GPS) && isPlaceholder(r.lon.value, records.GPS) {
		return
	}
	angle := func(cell string) string {
		cell = strings.Replace(cell, ",", ".", 1)
		if f, err := strconv.ParseFloat(width.Fold.String(cell), 64); err == nil {
			return strconv.FormatFloat(f, 'f', -1, 64)
		}
		return cell
	}
	if err := r.add(records.GPS, angle(r.lat.value)+", "+angle(r.lon.value)); err != nil {
		r.warnings = append(r.warnings, fmt.Sprintf("%v. Its cells are kept as attributes", err))
		r.setAttr(r.lat.name, r.lat.value)
		r.setAttr(r.lon.name, r.lon.value)
	}
}

// parseExpiry takes only dates with the year first, since 01/02/2030 is two
// different days. A time with no zone is in UTC.
func parseExpiry(cell string) (time.Time, error) {
	if cell = strings.TrimSpace(cell); isPlaceholder(cell, "") || strings.EqualFold(cell, "never") {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, strings.Replace(cell, " ", "T", 1)); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New(quote(cell) + " is not a time such as 2030-01-31T12:00:00Z")
}
