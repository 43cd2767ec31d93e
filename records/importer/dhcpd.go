package importer

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const maxBlockDepth = 64

// block is a pair of braces in a dhcpd file. Only a lease, an iaaddr or a
// host block has a lease.
type block struct {
	lease
	host    bool
	duid    []byte // of an ia-na or ia-ta block
	problem error
}

// dhcpdReader follows the file's grammar and not its lines, since strings
// hold braces, quotes and semicolons.
type dhcpdReader struct {
	*job
	open  []block
	words []string
	size  int // of words
	start int // the line of words[0]
	// hosts are the host blocks by name. A later block replaces or deletes one.
	hosts     map[string]int
	hostOrder []*row
}

func readDHCPD(j *job) {
	d := &dhcpdReader{job: j, hosts: map[string]int{}}
	for line, ok := j.next(); ok; line, ok = j.next() {
		d.scan(plain(line))
	}
	d.abandonOpen()
	d.endStray()
	for _, r := range d.hostOrder {
		if r != nil {
			j.merge(r)
		}
	}
}

func (d *dhcpdReader) scan(line string) {
	if strings.HasPrefix(line, "lease ") || strings.HasPrefix(line, "ia-") {
		// These never nest, so whatever is still open was cut short.
		d.abandonOpen()
		d.endStray()
	}
	for d.err == nil {
		if line = strings.TrimLeft(line, " \t,"); line == "" || line[0] == '#' || line[0] == '`' {
			return
		}
		switch line[0] {
		case '{':
			d.openBlock()
		case '}':
			d.statement()
			d.closeBlock()
		case ';':
			d.statement()
		default:
			line = d.word(line)
			continue
		}
		line, d.words, d.size = line[1:], d.words[:0], 0
	}
}

// word takes one word or string off the line. A string keeps its opening quote.
func (d *dhcpdReader) word(line string) (rest string) {
	var word string
	if line[0] == '"' {
		word, rest = unescapeString(line)
	} else if i := strings.IndexAny(line, " \t,{};\"#"); i >= 0 {
		word, rest = line[:i], line[i:]
	} else {
		word = line
	}
	if len(d.words) == 0 {
		d.start = d.in.number
	}
	d.words = append(d.words, word)
	if d.size += len(word) + 1; d.size > maxLineBytes {
		d.fail(errkind.Invalid("line %d: the statement is longer than 1 MiB, so this is not a dhcpd file", d.start))
	}
	return rest
}

func unescapeString(line string) (word, rest string) {
	out := []byte{'"'}
	for i := 1; i < len(line); i++ {
		c := line[i]
		if c == '"' {
			return string(out), line[i+1:]
		}
		if c == '\\' && i+1 < len(line) {
			i++
			c = line[i]
			if octal := line[i:min(i+3, len(line))]; len(octal) == 3 {
				if n, err := strconv.ParseUint(octal, 8, 8); err == nil {
					c, i = byte(n), i+2
				}
			}
		}
		out = append(out, c)
	}
	return string(out), ""
}

// arg returns word i of the statement without its quote, or "".
func (d *dhcpdReader) arg(i int) string {
	if i >= len(d.words) {
		return ""
	}
	return strings.TrimPrefix(d.words[i], `"`)
}

func (d *dhcpdReader) openBlock() {
	if len(d.open) == maxBlockDepth {
		d.fail(errkind.Invalid("line %d: blocks nest more than %d deep", d.in.number, maxBlockDepth))
		return
	}
	var b block
	switch d.arg(0) {
	case "lease", "iaaddr":
		b.lease, b.problem = newLease(d.start, d.arg(1))
		if n := len(d.open); n > 0 {
			b.addDUID(d.open[n-1].duid)
		}
	case "iaprefix":
		d.skip(d.start, prefixReason)
	case "ia-na", "ia-ta":
		// The key is a 4-byte IAID and then the DUID, as a string or in hex.
		key := []byte(d.arg(1))
		if len(d.words) > 1 && d.words[1][0] != '"' {
			key = colonHex(d.words[1])
		}
		b.duid = key[min(4, len(key)):]
	case "host":
		b.host, b.row = true, &row{line: d.start, name: name{id: strings.Clone(d.arg(1))}}
	}
	d.open = append(d.open, b)
}

func (d *dhcpdReader) statement() {
	if len(d.open) == 0 || d.open[len(d.open)-1].row == nil {
		return
	}
	b := &d.open[len(d.open)-1]
	if err := d.apply(b); b.problem == nil {
		b.problem = err
	}
	if len(b.keys)+len(b.attrs) > maxRecordKeys {
		b.keys, b.attrs, b.problem = nil, nil, errors.New("the block has more than 256 addresses and names")
	}
}

func (d *dhcpdReader) apply(b *block) (err error) {
	switch d.arg(0) {
	case "ends":
		b.expires, err = d.date()
	case "binding":
		if b.state = strings.Clone(d.arg(2)); b.state == "active" || b.state == "bootp" || b.state == "reserved" {
			b.state = ""
		}
	case "abandoned", "deleted":
		b.state = strings.Clone(d.arg(0))
	case "hardware":
		if d.arg(1) == "ethernet" {
			return b.add(records.MAC, d.arg(2))
		}
	case "client-hostname", "hostname":
		b.addHostName(strings.TrimRight(d.arg(1), "\x00"))
	case "set":
		if d.arg(1) == "ddns-fwd-name" {
			b.addHostName(d.arg(3))
		}
	case "option":
		if d.arg(1) == "host-name" {
			b.addHostName(d.arg(2))
		}
	case "fixed-address", "fixed-address6":
		for _, word := range d.words[1:] {
			if b.add(records.IP, word) != nil {
				err = b.add(records.DNS, word)
			}
		}
	}
	return err
}

// date reads "never", "epoch SECONDS" or "WEEKDAY DATE TIME", which is in UTC.
func (d *dhcpdReader) date() (time.Time, error) {
	if d.arg(1) == "never" {
		return time.Time{}, nil
	}
	if t, ok := parseEpoch(d.arg(2)); ok && d.arg(1) == "epoch" {
		return t, nil
	}
	t, err := time.Parse("2006/1/2 15:04:05", d.arg(2)+" "+d.arg(3))
	if err != nil {
		return t, errors.New(quote(strings.Join(d.words, " ")) + " has no date as in: ends 4 2030/01/31 12:00:00")
	}
	return t, nil
}

func (d *dhcpdReader) closeBlock() {
	if len(d.open) == 0 {
		return
	}
	b := d.open[len(d.open)-1]
	d.open = d.open[:len(d.open)-1]
	switch {
	case b.row == nil:
	case b.problem != nil:
		d.reject(b.line, b.problem.Error())
	case b.host:
		d.keepHost(b)
	default:
		d.keepLease(b.lease)
	}
}

func (d *dhcpdReader) keepHost(b block) {
	d.recognise()
	d.addHeldBytes(b.size())
	label := b.id
	if i, ok := d.hosts[label]; ok {
		d.hostOrder[i] = nil
	}
	if _, named := b.first(records.DNS); !named {
		b.addHostName(label)
	}
	if b.id = ""; b.state == "" && len(b.keys) > 0 {
		d.checkGuessedEncoding(b.row)
		d.hosts[label] = len(d.hostOrder)
		d.hostOrder = append(d.hostOrder, b.row)
	}
}

func (d *dhcpdReader) abandonOpen() {
	if len(d.open) > 0 {
		d.words, d.size = d.words[:0], 0
	}
	for _, b := range d.open {
		if b.row != nil {
			d.reject(b.line, "the block has no closing brace")
		}
	}
	d.open = d.open[:0]
}

// endStray reports words that no semicolon or brace followed.
func (d *dhcpdReader) endStray() {
	if len(d.words) > 0 {
		d.reject(d.start, quote(strings.Join(d.words, " "))+" is not a dhcpd statement")
	}
	d.words, d.size = d.words[:0], 0
}
