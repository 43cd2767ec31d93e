package importer

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// field is what a column gives a record.
type field int

const (
	attrField field = iota
	keyField
	latField
	lonField
	idField
	scopeField
	sourceField
	expiresField
	noField
)

// role is what a heading says of its column.
type role struct {
	field field
	key   records.Type
	// likely marks a heading such as Name or Address, whose cells are keys
	// only if they look like keys.
	likely bool
	// stated means that the user named the type, so the cell is read as
	// TYPE:VALUE would be.
	stated bool
}

func (r role) isKey() bool { return r.field == keyField || r.field == latField || r.field == lonField }

// mapping holds Options.Map by folded heading.
type mapping map[string]role

var fieldNames = map[string]field{
	"attr": attrField, "lat": latField, "lon": lonField, "id": idField, "scope": scopeField,
	"source": sourceField, "expires": expiresField, "skip": noField,
}

func parseMapping(typed map[string]string) (mapping, error) {
	m := mapping{}
	for _, column := range slices.Sorted(maps.Keys(typed)) {
		to := strings.ToLower(strings.TrimSpace(typed[column]))
		if f, ok := fieldNames[to]; ok {
			m[fold(column)] = role{field: f, stated: true}
		} else if t, err := records.ParseType(to); err == nil {
			m[fold(column)] = role{field: keyField, key: t, stated: true}
		} else {
			return nil, errkind.Invalid("column %s is mapped to %s: use a key type (ip, mac, dns, enum, imei, gps, sip, x-NAME), or lat, lon, id, scope, source, expires, attr or skip", quote(column), quote(to))
		}
	}
	return m, nil
}

func (m mapping) hasNumbers() bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(m)), isNumber)
}

// fold reduces a heading to its letters and digits, without case or accents.
func fold(heading string) string {
	folded := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKD.String(heading))
	if folded == "" {
		return strings.TrimSpace(heading)
	}
	return folded
}

// headings are the usual spellings, folded.
var headings = func() []heading {
	const (
		address = `(address|addresses|addr|adress|adresse|adressen|adres|adresa|direccion|indirizzo|endereco|адрес|地址)?`
		number  = `(number|numbers|no|nr|num|nummer)?`
		which   = `(primary|secondary|management|mgmt|oob|device|host|client|static|fixed|local|lan|wan|wlan|wifi|wireless|ethernet|private|public|internal|external)?`
	)
	entry := func(r role, pattern string) heading {
		return heading{regexp.MustCompile(`^(` + pattern + `)\d?$`), r}
	}
	key := func(t records.Type) role { return role{field: keyField, key: t} }
	return []heading{
		entry(key(records.IP), address+which+`(ip|ips|ipv4|ipv6|ip4|ip6)`+address),
		entry(key(records.MAC), address+which+`(mac|macs|macid)`+address+`|(hw|hardware|physical|ethernet|ether|ll|linklayer)(address|addr)|physischeadresse|adressephysique`),
		entry(key(records.DNS), `(dns|host|computer|machine|domain|rechner)names?|dns|hosts?|fqdn|alias|aliases|nomdhote|nombredehost|nomehost`),
		entry(key(records.ENUM), `enum|e164|msisdn|(tel|phone|telephone|telefon|telefono|mobile|mobilephone|ruf)`+number),
		entry(key(records.IMEI), `(imei|gsm)`+number),
		entry(key(records.GPS), `gps|geo|(gps|geo)?(coordinates|coords|koordinaten)|(gps|geo)(position|location)|latlon|latlng|latlong`),
		entry(key(records.SIP), `sip(uri|url)?`+address),
		entry(role{field: latField}, `(gps)?(lat|latitude|breitengrad)`),
		entry(role{field: lonField}, `(gps)?(lon|lng|long|longitude|langengrad)`),
		entry(role{field: keyField, key: records.IP, likely: true}, `address|addr|adresse`),
		entry(role{field: keyField, key: records.DNS, likely: true}, `(device|system|node|server|vm|gerate)?name|nom|nombre`),
		entry(role{field: keyField, key: records.GPS, likely: true}, `position`),
	}
}()

type heading struct {
	pattern *regexp.Regexp
	role    role
}

// attrPrefix marks a column as an attribute whatever its name, and its cells
// as exact. waypost's own CSV has it.
const attrPrefix = "attr:"

func roleOf(text string) role {
	text = strings.TrimSpace(text)
	if len(text) > 80 || strings.HasPrefix(text, attrPrefix) {
		return role{}
	}
	if t, err := records.ParseType(text); err == nil && strings.EqualFold(string(t), text) {
		return role{field: keyField, key: t, stated: t != records.DNS}
	}
	if strings.EqualFold(text, "id") {
		return role{field: idField}
	}
	text, _, _ = strings.Cut(text, "(")
	folded := fold(text)
	for _, h := range headings {
		if h.pattern.MatchString(folded) {
			return h.role
		}
	}
	return role{}
}

// mapExample spells, for a message, the option that makes a column hold keys of a type.
func mapExample(column string, holds records.Type) string {
	return fmt.Sprintf("Options.Map[%.80q] = %q", column, holds)
}
