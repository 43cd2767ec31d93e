package importer

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/waypost/waypost/records"
)

// neighbour is one line of an ARP table. Systems differ in the order and
// language of their columns, so the addresses are found by their shape.
type neighbour struct {
	ip, mac, host, port string
	unresolved          bool
	// isSection marks Windows' "Interface: ADDRESS --- 0xb", in any language.
	isSection bool
	isHeading bool
}

func (n neighbour) isRow() bool {
	return !n.isSection && (n.ip != "" && (n.mac != "" || n.unresolved) || n.host != "" && n.mac != "")
}

func isIP(word string) bool {
	if !strings.ContainsAny(word, ".:") {
		return false
	}
	_, err := netip.ParseAddr(word)
	return err == nil
}

// isMAC wants separators, since twelve bare digits could be anything.
func isMAC(word string) bool {
	if len(word) < len("0:0:0:0:0:0") || len(word) > len(zeroMAC) || !strings.ContainsAny(word, ":-.") {
		return false
	}
	_, err := records.NewKey(records.MAC, word)
	return err == nil
}

var (
	arpHeading = regexp.MustCompile(`(?i)add?ress|\bip\b.*\bmac\b|\bmac\b.*\bip\b|^(total|entries)\b|^[-= ]+$`)
	// The last word of these tables' rows is the interface.
	portLastWords = []string{"ether", "ARPA", "0x1"}
)

func parseNeighbour(words []string) neighbour {
	var n neighbour
	for i, word := range words {
		bare := strings.Trim(word, "()<>")
		switch {
		case n.ip == "" && isIP(bare):
			n.ip = bare
			if word[0] == '(' && i > 0 {
				n.host = strings.Join(words[:i], " ")
			}
		case n.mac == "" && isMAC(word):
			n.mac = word
			if i == 2 && n.ip == "" && words[1] == "ether" {
				n.host = words[0]
			}
		case (word == "dev" || word == "on") && i > 0 && i+1 < len(words):
			n.port = words[i+1]
		case strings.EqualFold(bare, "incomplete") || word == "FAILED":
			n.unresolved = true
		case word == "---" && n.ip != "":
			n.isSection = true
		}
	}
	if n.ip == "" && n.mac == "" {
		n.isHeading = arpHeading.MatchString(strings.Join(words, " "))
	}
	if n.port == "" {
		n.port = portColumn(words, n.mac)
	}
	return n
}

func portColumn(words []string, mac string) string {
	at := slices.Index(words, mac)
	if at < 0 || at == len(words)-1 {
		return ""
	}
	last := words[len(words)-1]
	isNXOS := at == 2 && strings.Contains(mac, ".")
	switch {
	case slices.Contains(portLastWords, last):
		return ""
	case isNXOS && !isIP(words[0]): // Cisco's ASA has the interface first, and the age last.
		return words[0]
	case isNXOS:
		return strings.TrimSuffix(words[at+1], ",")
	case slices.ContainsFunc(words, func(w string) bool { return slices.Contains(portLastWords, w) }):
		return last
	}
	return ""
}

func readARP(j *job) {
	// Lines above the first row are a legend if a heading follows them, and bad rows if not.
	var above []Note
	var heading []string
	started, afterSection, hostColumn := false, false, -1
	rejectAbove := func() {
		for _, note := range above {
			j.reject(note.Line, note.Reason)
		}
		above, started = nil, true
	}
	for line, words := range j.fields() {
		n := parseNeighbour(words)
		switch {
		case n.isRow():
			switch {
			case hostColumn < 0 || n.host != "" || n.unresolved:
			case len(words) != len(heading):
				j.warn(line, "its words do not line up with the headings, so any name in it is left out. To keep it, save the table with commas or tabs")
			case !isPlaceholder(words[hostColumn], records.DNS) && !isIP(words[hostColumn]):
				n.host = words[hostColumn]
			}
			if !started && heading == nil && len(words) > 2 && n.port+n.host == "" && !n.unresolved && !slices.Contains(words, "lladdr") {
				j.warn(line, `this was read as an ARP table, so only the addresses count. If it is another table, say what its columns hold, as Options.Map{"1": "ip"}`)
			}
			rejectAbove()
			j.keepNeighbour(line, n)
		case n.isHeading && strings.Trim(words[0], "-=") == "": // a rule under the headings
			above = nil
		case n.isSection, n.isHeading, afterSection && n.ip == "" && n.mac == "":
			above, heading = nil, joinHeadings(words)
			hostColumn = -1
			if slices.ContainsFunc(heading, func(h string) bool { return roleOf(h).key == records.MAC }) {
				hostColumn = slices.IndexFunc(heading, func(h string) bool { return roleOf(h).key == records.DNS })
			}
		case !started && len(above) < detectLines:
			above = append(above, Note{line, n.problem(words)})
		default:
			rejectAbove()
			j.reject(line, n.problem(words))
		}
		afterSection = n.isSection
	}
	rejectAbove()
}

// joinHeadings makes one heading of two words such as IP Address or Host Name.
func joinHeadings(words []string) (joined []string) {
	for i := 0; i < len(words); i++ {
		heading := words[i]
		if i+1 < len(words) && roleOf(words[i+1]).likely && roleOf(heading+words[i+1]).isKey() {
			i++
			heading += words[i]
		}
		joined = append(joined, heading)
	}
	return joined
}

func (n neighbour) problem(words []string) string {
	text := quote(strings.Join(words, " "))
	switch {
	case n.ip != "":
		return text + " has no MAC address"
	case n.mac != "":
		return text + " has no IP address"
	}
	return text + " has neither an IP address nor a MAC address"
}

func (j *job) keepNeighbour(line int, n neighbour) {
	r := &row{line: line}
	if n.ip != "" {
		ip, err := newKey(records.IP, n.ip)
		if err != nil {
			j.reject(line, err.Error())
			return
		}
		if why := notADevice(ip); why != "" {
			j.skip(line, why)
			return
		}
		r.addKey(ip)
	}
	mac, err := newKey(records.MAC, n.mac)
	switch {
	case err != nil || mac.Value() == zeroMAC:
		j.skip(line, "the entry is incomplete: no device answered for the address")
	case mac.Value() == broadcastMAC:
		j.skip(line, "it is the broadcast address, which names no one device")
	case n.ip == "" && strings.Trim(n.host, "0123456789.") == "":
		j.reject(line, quote(n.host)+" is not an IP address")
	default:
		r.addKey(mac)
		if n.host != "?" {
			r.addHostName(n.host)
		}
		r.setAttr("interface", n.port)
		j.keep(r)
	}
}
