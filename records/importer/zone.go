package importer

import (
	"cmp"
	"errors"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	maxGenerated  = 1 << 20
	maxAliasChain = 8
	// noOrigin stands in for an origin that nobody gave, to show where one is needed.
	noOrigin = "no-origin.invalid."
)

// zoneReader cuts the file into entries and parses each alone, because
// miekg/dns stops at the first error and does not say where a record was.
type zoneReader struct {
	*job
	origin, owner string
	generated     int
	aliases       []alias
}

type alias struct {
	line         int
	name, target records.Key
}

func readZone(j *job) {
	z := &zoneReader{job: j, origin: cmp.Or(j.opts.Origin, noOrigin)}
	z.owner = z.origin
	for {
		line, text, ok := z.nextEntry()
		if !ok {
			break
		}
		z.entry(line, text)
	}
	z.attachAliases()
}

// nextEntry joins the lines that parentheses hold together, without comments.
func (z *zoneReader) nextEntry() (line int, text string, ok bool) {
	var taken []string
	var entry strings.Builder
	for depth := 0; ; {
		raw, ok := z.next()
		if !ok && len(taken) == 0 {
			return 0, "", false
		}
		if ok {
			taken = append(taken, raw)
			code, opened := zoneCode(plain(raw))
			entry.WriteString(code + " ")
			depth += opened
		}
		line = z.in.number - len(taken) + 1
		if depth <= 0 {
			return line, entry.String(), true
		}
		if !ok || len(taken) > maxRowLines || entry.Len() > maxLineBytes {
			z.in.giveBack(taken[1:]...)
			z.reject(line, "a parenthesis is never closed")
			return line, "", true
		}
	}
}

func zoneCode(line string) (code string, opened int) {
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ';':
			return line[:i], opened
		case c == '(':
			opened++
		case c == ')':
			opened--
		}
	}
	return line, opened
}

// ageStamp is what Windows' DNS server puts in a record that a client registered.
var ageStamp = regexp.MustCompile(`\s\[AGE:\d+\]`)

func (z *zoneReader) entry(line int, text string) {
	if strings.Contains(text, "[AGE:") {
		text = ageStamp.ReplaceAllString(text, "")
	}
	words := wordsOf(text)
	if len(words) == 0 {
		return
	}
	switch directive := strings.ToUpper(words[0]); {
	case directive == "$TTL":
		return
	case directive == "$INCLUDE":
		z.reject(line, "$INCLUDE is not followed: import that file too")
		return
	case directive == "$ORIGIN" && len(words) == 2:
		z.origin = z.absolute(words[1])
		return
	case directive[0] == '$':
		text = strings.TrimSpace(text)
	case text[0] == ' ' || text[0] == '\t':
		text = z.owner + text
	default:
		z.owner = z.absolute(words[0])
	}
	if len(z.origin)+len(z.owner) > 2*1024 {
		z.fail(errkind.Invalid("line %d: the name is far longer than DNS allows", line))
		return
	}
	z.parse(line, text)
}

func (z *zoneReader) absolute(name string) string {
	switch {
	case name == "@":
		return z.origin
	case dns.IsFqdn(name):
		return name
	}
	return name + "." + strings.TrimPrefix(z.origin, ".")
}

func (z *zoneReader) parse(line int, text string) {
	parser := dns.NewZoneParser(strings.NewReader(text+"\n"), z.origin, "")
	parser.SetDefaultTTL(3600)
	count := 0
	for rr, ok := parser.Next(); ok && z.err == nil; rr, ok = parser.Next() {
		if count++; count > 1 {
			z.generated++
		}
		if z.generated > maxGenerated {
			z.fail(errkind.Invalid("line %d: $GENERATE makes more than %d records", line, maxGenerated))
		}
		z.record(line, rr)
	}
	if err := parser.Err(); err != nil {
		cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "dns: "), " at line: ")
		z.reject(line, "it is not a DNS record: "+strings.Trim(quote(strings.ReplaceAll(cause, `"`, "'")), `"`))
	} else if count == 0 {
		z.reject(line, quote(strings.TrimSpace(text))+" is not a whole DNS record")
	}
}

func (z *zoneReader) record(line int, rr dns.RR) {
	r := &row{line: line}
	var err error
	switch rr := rr.(type) {
	case *dns.A:
		err = z.address(r, rr.A)
	case *dns.AAAA:
		err = z.address(r, rr.AAAA)
	case *dns.EUI48:
		err = r.add(records.MAC, strconv.FormatUint(rr.Address|1<<48, 16)[1:])
	case *dns.LOC:
		err = r.add(records.GPS, degrees(rr.Latitude)+","+degrees(rr.Longitude))
	case *dns.NAPTR:
		err = z.naptr(r, rr)
	case *dns.PTR:
		if isReverse(rr.Hdr.Name) || strings.HasSuffix(rr.Hdr.Name, noOrigin) {
			err = r.add(records.DNS, z.complete(line, rr.Ptr))
		}
	case *dns.CNAME:
		z.alias(line, rr)
	}
	if err == nil && len(r.keys)+len(r.attrs) == 0 {
		z.recognise() // Mail, keys and the like are right, but say nothing of a device.
		return
	}
	if strings.HasPrefix(rr.Header().Name, "*.") {
		z.skip(line, "a wildcard names no one device")
		return
	}
	owner, ownerErr := ownerKey(z.complete(line, rr.Header().Name))
	if err = cmp.Or(ownerErr, err); err != nil {
		z.reject(line, err.Error())
		return
	}
	if owner.Type() == records.IP && notADevice(owner) != "" {
		z.skip(line, notADevice(owner))
		return
	}
	r.id, r.keys = owner.String(), slices.Insert(r.keys, 0, owner)
	z.keep(r)
}

// complete refuses the file if name was relative to an origin that nobody gave.
func (z *zoneReader) complete(line int, name string) string {
	if strings.HasSuffix(name, noOrigin) {
		z.fail(errkind.Invalid("line %d has a relative name, and the zone has no $ORIGIN: give the zone's name with Options.Origin", line))
	}
	return name
}

func (z *zoneReader) address(r *row, ip net.IP) error {
	if ip == nil {
		return errors.New("the record has no address")
	}
	k, err := newKey(records.IP, ip.String())
	if err != nil {
		return err
	}
	if why := notADevice(k); why != "" {
		z.skip(r.line, why)
	} else {
		r.addKey(k)
	}
	return nil
}

// degrees reads thousandths of an arc second from 2^31 (RFC 1876).
func degrees(angle uint32) string {
	return strconv.FormatFloat((float64(angle)-dns.LOC_EQUATOR)/dns.LOC_DEGREES, 'f', 8, 64)
}

func isReverse(name string) bool {
	return dns.IsSubDomain("in-addr.arpa.", name) || dns.IsSubDomain("ip6.arpa.", name)
}

func ownerKey(owner string) (records.Key, error) {
	switch {
	case isReverse(owner):
		// A delegation of less than a /24 has one more label, as in 5.0/25.2.0.192 (RFC 2317).
		if labels := dns.SplitDomainName(owner); len(labels) == 7 {
			owner = strings.Join(slices.Delete(labels, 1, 2), ".")
		}
		return newKey(records.IP, owner)
	case dns.IsSubDomain("e164.arpa.", owner):
		return newKey(records.ENUM, owner)
	}
	return newKey(records.DNS, owner)
}

func (z *zoneReader) alias(line int, rr *dns.CNAME) {
	if isReverse(rr.Hdr.Name) {
		return
	}
	name, err := newKey(records.DNS, z.complete(line, rr.Hdr.Name))
	target, targetErr := newKey(records.DNS, z.complete(line, rr.Target))
	if err != nil || targetErr != nil {
		z.skip(line, "the alias names no one device")
		return
	}
	z.addHeldBytes(2 * (100 + len(name.Value()) + len(target.Value())))
	z.aliases = append(z.aliases, alias{line, name, target})
}

// attachAliases makes each CNAME one more name of the device that it leads to.
func (z *zoneReader) attachAliases() {
	targets := make(map[records.Key]records.Key, len(z.aliases))
	for _, a := range z.aliases {
		targets[a.name] = a.target
	}
	for _, a := range z.aliases {
		target := a.target
		for range maxAliasChain {
			target = cmp.Or(targets[target], target)
		}
		if device := z.byName[name{z.opts.Scope, cmp.Or(z.opts.Source, z.defaultSource), target.String()}]; device != nil {
			device.keys = append(device.keys, a.name)
		} else {
			z.skip(a.line, "it is an alias of "+a.target.Value()+", which has no address in this file")
		}
	}
}
