package importer

import (
	"cmp"
	"slices"
	"strings"

	"github.com/waypost/waypost/records"
)

func hostsWords(line string) []string {
	line, _, _ = strings.Cut(line, "#")
	return wordsOf(plain(line))
}

func isHostsRow(line string) bool {
	words := hostsWords(line)
	if len(words) < 2 || !isIP(words[0]) {
		return false
	}
	// A web server's log has an address first too, and then mostly other things.
	names := 0
	for _, word := range words[1:] {
		if _, err := records.NewKey(records.DNS, word); err == nil && word != "-" {
			names++
		}
	}
	return 2*names >= len(words)-1
}

func readHosts(j *job) {
	// The names of the row that first had each main name.
	namesOf := map[records.Key][]records.Key{}
	for line, ok := j.next(); ok; line, ok = j.next() {
		words := hostsWords(line)
		if len(words) == 0 {
			continue
		}
		r := j.parseHostsRow(words)
		if r == nil {
			continue
		}
		// Rows with the same names are one device. With other aliases they stay
		// apart, or an alias would gain an address that the file does not give it.
		ip, names := r.keys[0], r.keys[1:]
		if earlier, ok := namesOf[names[0]]; !ok {
			namesOf[names[0]] = names
		} else if !slices.Equal(earlier, names) {
			r.id = ip.String()
		}
		j.keep(r)
	}
}

func (j *job) parseHostsRow(words []string) *row {
	r := &row{line: j.in.number}
	ip, err := newKey(records.IP, words[0])
	if err != nil {
		j.reject(r.line, err.Error())
		return nil
	}
	if why := notADevice(ip); why != "" {
		j.skip(r.line, why)
		return nil
	}
	r.addKey(ip)
	var problem string
	for _, word := range words[1:] {
		if err := r.add(records.DNS, word); err != nil {
			problem = err.Error()
		}
	}
	if len(r.keys) == 1 {
		j.reject(r.line, cmp.Or(problem, ip.Value()+" has no name after it"))
		return nil
	}
	if problem != "" {
		j.warn(r.line, "%s. The row is kept without it", problem)
	}
	return r
}
