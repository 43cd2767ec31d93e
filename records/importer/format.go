package importer

import (
	"regexp"
	"slices"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// Format names a kind of input:
//
//	csv       any table with a header, as from a spreadsheet, NetBox or phpIPAM
//	jsonl     records or plain objects, one a line or in an array
//	dnsmasq   dnsmasq.leases, IPv4 and IPv6
//	dhcpd     ISC dhcpd.leases and dhcpd6.leases, and host blocks
//	kea       Kea's lease files, IPv4 and IPv6
//	ip-neigh  ip neigh
//	arp       arp on any system, and routers' ARP tables
//	hosts     /etc/hosts
//	zone      a DNS zone file: forward, reverse or ENUM
//	nmap      nmap -oX
type Format string

const (
	csvFormat     Format = "csv"
	jsonlFormat   Format = "jsonl"
	dnsmasqFormat Format = "dnsmasq"
	dhcpdFormat   Format = "dhcpd"
	keaFormat     Format = "kea"
	neighFormat   Format = "ip-neigh"
	arpFormat     Format = "arp"
	hostsFormat   Format = "hosts"
	zoneFormat    Format = "zone"
	nmapFormat    Format = "nmap"
)

const formatList = "csv, jsonl, dnsmasq, dhcpd, kea, ip-neigh, arp, hosts, zone or nmap"

var readers = map[Format]func(*job){
	csvFormat: readTable, jsonlFormat: readJSON, dnsmasqFormat: readDnsmasq, dhcpdFormat: readDHCPD, keaFormat: readKea,
	neighFormat: readARP, arpFormat: readARP, hostsFormat: readHosts, zoneFormat: readZone, nmapFormat: readNmap,
}

var formatAliases = map[string]Format{
	"tsv": csvFormat, "netbox": csvFormat, "phpipam": csvFormat, "json": jsonlFormat, "ndjson": jsonlFormat, "isc": dhcpdFormat, "dhcpd6": dhcpdFormat,
	"neigh": neighFormat, "arp-linux": arpFormat, "arp-macos": arpFormat, "arp-windows": arpFormat, "cisco": arpFormat, "cisco-arp": arpFormat,
	"bind": zoneFormat, "xml": nmapFormat,
}

func parseFormat(name string) (Format, error) {
	lower := strings.ToLower(name)
	if f, ok := formatAliases[lower]; ok {
		return f, nil
	}
	if readers[Format(lower)] == nil {
		return "", errkind.Invalid("%s is not a format: use %s", quote(name), formatList)
	}
	return Format(lower), nil
}

// detectLines is how many lines, comments aside, decide the format.
const detectLines = 200

var (
	dhcpdLine     = regexp.MustCompile(`^(lease\s+[\d.]+\s*(\{|$)|ia-(na|ta|pd)\s|host\s+\S+\s*\{|authoring-byte-order\s|server-duid\s|hardware\s+ethernet\s.*;)`)
	zoneLine      = regexp.MustCompile(`(?i)^(\$(ORIGIN|TTL|GENERATE)\s|([\w@*./-]+\s+)?(\d\w*\s+)?IN\s+(\d\w*\s+)?(SOA|NS|A|AAAA|PTR|CNAME|NAPTR|LOC|MX|TXT|SRV|EUI48)\s)`)
	looseZoneLine = regexp.MustCompile(`(?i)^([\w@*./-]+\s+)?(\d\w*\s+)?(A\s+[\d.]{7,}|AAAA\s+\w*:\S+|(PTR|NS|SOA)\s+\S+\.|NAPTR\s+\d+|LOC\s+\d+)(\s|$)`)
)

// detect looks first for marks that only one format has, and then for shapes that
// several share.
func detect(head []string, m mapping) (Format, error) {
	rows := significant(head)
	if len(rows) == 0 {
		return "", ErrEmpty
	}
	h, hasHeader := findHeader(head, m)
	// A comment can look like a header, and so can a word alone on its line.
	isTable := hasHeader && len(h.cells) > 1 && !isComment(head[h.line-1])
	before := rows
	if isTable {
		before = significant(head[:h.line-1])
	}
	switch {
	case strings.HasPrefix(rows[0], "<") && !isTable:
		return nmapFormat, nil
	case slices.ContainsFunc(before, opensJSON) && !slices.ContainsFunc(rows, dhcpdLine.MatchString):
		return jsonlFormat, nil
	case slices.ContainsFunc(before, dhcpdLine.MatchString):
		return dhcpdFormat, nil
	case slices.ContainsFunc(before, zoneLine.MatchString):
		return zoneFormat, nil
	case isTable && isKeaHeader(h.cells):
		return keaFormat, nil
	case isTable:
		return csvFormat, nil
	}
	if m.hasNumbers() {
		return csvFormat, nil
	}
	if f := vote(rows); f != "" {
		return f, nil
	}
	if isAligned(rows, m) {
		return "", errkind.Invalid("it looks like a table with only spaces between its columns, which cannot be told from spaces in a cell: save it with commas or tabs")
	}
	if hasHeader {
		return csvFormat, nil
	}
	if slices.ContainsFunc(rows, func(row string) bool { return hasAddress(splitLine(row, commonSeparator(rows))) }) {
		return "", errNoHeader(m)
	}
	return "", errkind.Invalid(`no row is recognisable as %s; the first is %s. For a table, say what its columns hold with Options.Map{"COLUMN": "TYPE"}`, formatList, quote(rows[0]))
}

// isAligned reports whether a row of an address and other words follows a row of headings.
func isAligned(rows []string, m mapping) bool {
	if len(rows) < 2 || strings.ContainsAny(rows[1], strings.Join(separators, "")) {
		return false
	}
	headings, words := strings.Fields(rows[0]), strings.Fields(rows[1])
	return len(headings) > 1 && headerScore(headings, m) > 0 && hasAddress(words) &&
		slices.ContainsFunc(words, func(word string) bool { return !hasAddress([]string{word}) })
}

func significant(lines []string) []string {
	var rows []string
	for _, line := range lines {
		if line = strings.TrimSpace(plain(line)); line != "" && !isComment(line) && len(rows) < detectLines {
			rows = append(rows, line)
		}
	}
	return rows
}

func isComment(line string) bool {
	// A table whose first column is empty starts with its separator.
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "// ") || strings.HasPrefix(line, "```") ||
		strings.HasPrefix(line, ";") && strings.Count(strings.TrimLeft(line, ";"), ";") == 0
}

func opensJSON(row string) bool {
	rest := strings.TrimLeft(row, "[{ \t")
	return len(rest) < len(row) && (rest == "" || rest[0] == '"' || rest == "]")
}

// vote picks the format of lines that most rows have.
func vote(rows []string) Format {
	votes := map[Format]int{}
	for _, row := range rows {
		fields := strings.Fields(row)
		switch n := parseNeighbour(fields); {
		case isDnsmasqRow(fields):
			votes[dnsmasqFormat]++
		case looseZoneLine.MatchString(row):
			votes[zoneFormat]++
		case n.isRow() && fields[1] == "dev", n.isRow() && fields[1] == "lladdr":
			votes[neighFormat]++
		case n.isRow() || n.isHeading && len(fields) > 3 && strings.Contains(row, "HW"):
			votes[arpFormat]++
		case isHostsRow(row):
			votes[hostsFormat]++
		}
	}
	var best Format
	for _, f := range []Format{dnsmasqFormat, zoneFormat, neighFormat, arpFormat, hostsFormat} {
		if votes[f] > votes[best] {
			best = f
		}
	}
	return best
}
