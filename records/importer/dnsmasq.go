package importer

import (
	"errors"
	"strings"

	"github.com/waypost/waypost/records"
)

// A row is EXPIRY MAC ADDRESS NAME CLIENT-ID, or for IPv6
// EXPIRY IAID ADDRESS NAME DUID.
func isDnsmasqRow(fields []string) bool {
	if len(fields) == 2 && fields[0] == "duid" {
		return true
	}
	if len(fields) < 4 {
		return false
	}
	_, ok := parseEpoch(fields[0])
	return ok && isIP(fields[2]) && (strings.Contains(fields[1], ":") || strings.Contains(fields[2], ":"))
}

func readDnsmasq(j *job) {
	for line, fields := range j.fields() {
		switch fields[0] {
		case "duid", "vendorclass", "agent-info":
			continue
		}
		if l, err := parseDnsmasq(line, fields); err != nil {
			j.reject(line, err.Error())
		} else {
			j.keepLease(l)
		}
	}
}

func parseDnsmasq(line int, fields []string) (lease, error) {
	end, ok := parseEpoch(fields[0])
	if !ok || len(fields) < 4 {
		return lease{}, errors.New("a dnsmasq lease has an expiry time, a MAC address, an IP address and a name")
	}
	l, err := newLease(line, fields[2])
	if err != nil {
		return l, err
	}
	if end.Unix() != 0 {
		l.expires = end
	}
	host, client := fields[3], ""
	if last := len(fields) - 1; last > 3 {
		host, client = strings.Join(fields[3:last], " "), fields[last]
	}
	switch hardware := fields[1]; {
	case strings.Contains(l.address.Value(), ":"):
		l.addDUID(colonHex(client))
	case len(hardware) > 2 && hardware[2] == '-' && strings.Count(hardware, "-") == 1:
		// Hardware other than Ethernet has its type in front, and may have no MAC address.
		if l.add(records.MAC, hardware[3:]) != nil {
			l.setAttr("hardware", hardware)
		}
	default:
		err = l.add(records.MAC, hardware)
	}
	if host != "*" {
		l.addHostName(host)
	}
	return l, err
}
