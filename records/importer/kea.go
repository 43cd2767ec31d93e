package importer

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

func isKeaHeader(cells []string) bool {
	has := func(want string) bool {
		return slices.ContainsFunc(cells, func(cell string) bool { return fold(cell) == want })
	}
	return has("address") && has("validlifetime") && has("expire")
}

// Columns go by name, since Kea adds some with each version.
func readKea(j *job) {
	h, ok := findHeader(j.in.head, nil)
	if !ok || !isKeaHeader(h.cells) {
		if len(significant(j.in.head)) > 0 {
			j.fail(errkind.Invalid("it is not a Kea lease file: it has no header with address, valid_lifetime and expire"))
		}
		return
	}
	index := map[string]int{}
	for i, cell := range h.cells {
		index[fold(cell)] = i
	}
	for line, cells := range j.tableRows(h) {
		if len(cells) < len(h.cells) {
			j.reject(line, "it has fewer cells than the header")
			continue
		}
		get := func(column string) string {
			if i, ok := index[column]; ok {
				return strings.TrimSpace(plain(cells[i]))
			}
			return ""
		}
		if get("leasetype") == "2" {
			j.skip(line, prefixReason)
		} else if l, err := parseKea(line, get); err != nil {
			j.reject(line, err.Error())
		} else {
			j.keepLease(l)
		}
	}
}

var keaStates = map[string]string{"1": "declined", "2": "reclaimed", "3": "released"}

func parseKea(line int, get func(column string) string) (lease, error) {
	l, err := newLease(line, get("address"))
	if err != nil {
		return l, err
	}
	var ok bool
	if l.expires, ok = parseEpoch(get("expire")); !ok {
		return l, errors.New("expire is " + quote(get("expire")) + ", not seconds since 1970")
	}
	l.state = keaStates[get("state")]
	switch get("validlifetime") {
	case "0":
		l.state = "deleted"
	case "4294967295":
		l.expires = time.Time{}
	}
	switch hardware := get("hwaddr"); {
	case hardware == "":
		l.addDUID(colonHex(get("duid")))
	case len(colonHex(hardware)) > 6:
		l.setAttr("hardware", hardware)
	default:
		err = l.add(records.MAC, hardware)
	}
	l.addHostName(strings.ReplaceAll(get("hostname"), "&#x2c", ","))
	return l, err
}
