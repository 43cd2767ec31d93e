package importer

import (
	"encoding/binary"
	"encoding/hex"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/waypost/waypost/records"
)

// lease is the latest that a lease file says about one address.
type lease struct {
	*row
	address records.Key
	// state is "" while the client holds the lease, and otherwise the
	// server's word for why it does not.
	state string
}

const prefixReason = "it is a delegated prefix, not the address of a device"

func newLease(line int, address string) (lease, error) {
	k, err := newKey(records.IP, address)
	return lease{row: &row{line: line, keys: []records.Key{k}}, address: k}, err
}

// keepLease replaces any earlier lease of the address, since servers append
// to their files.
func (j *job) keepLease(l lease) {
	j.recognise()
	j.checkGuessedEncoding(l.row)
	j.addHeldBytes(l.size())
	if i, ok := j.byAddress[l.address]; ok {
		j.addHeldBytes(-j.leases[i].size())
		j.leases[i] = l
		return
	}
	j.byAddress[l.address] = len(j.leases)
	j.leases = append(j.leases, l)
}

func (j *job) mergeLeases() {
	for _, l := range j.leases {
		_, hasMAC := l.first(records.MAC)
		switch ended := j.hasEnded(l.expires); {
		case len(l.keys) == 1 && (l.state == "abandoned" || l.state == "declined"):
			j.skip(l.line, "the lease was "+l.state+", and names no device")
			continue
		case !ended && l.state == "":
		case j.opts.Expired:
			l.expires = time.Time{}
			l.setAttr("lease", "ended")
		case ended:
			j.skip(l.line, "the lease expired on "+day(l.expires))
			continue
		default:
			j.skip(l.line, "the lease has ended: its state is "+quote(l.state))
			continue
		}
		// Clients choose their own names, and many choose the same one.
		if !hasMAC {
			l.id = l.address.String()
		}
		j.merge(l.row)
	}
	j.leases, j.byAddress = nil, nil
}

// parseEpoch reads seconds since 1970. Times too far off to store mean never.
func parseEpoch(s string) (time.Time, bool) {
	n, err := strconv.ParseInt(s, 10, 64)
	if err != nil || n < 0 {
		return time.Time{}, false
	}
	if n >= time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC).Unix() {
		return time.Time{}, true
	}
	return time.Unix(n, 0).UTC(), true
}

// addDUID takes the MAC address out of a DHCPv6 client's identifier, if it is
// of a kind that has one (RFC 8415, section 11).
func (r *row) addDUID(duid []byte) {
	const linkLayerAndTime, linkLayer, ethernet, ieee802 = 1, 3, 1, 6
	if len(duid) < 4 {
		return
	}
	kind, hardware := binary.BigEndian.Uint16(duid), binary.BigEndian.Uint16(duid[2:])
	hasMAC := kind == linkLayerAndTime && len(duid) == 14 || kind == linkLayer && len(duid) == 10
	if hasMAC && (hardware == ethernet || hardware == ieee802) {
		k, _ := records.NewKey(records.MAC, net.HardwareAddr(duid[len(duid)-6:]).String())
		r.addKey(k)
		return
	}
	r.setAttr("duid", net.HardwareAddr(duid).String())
}

// colonHex reads bytes written as 0:1:a2, or gives nil.
func colonHex(s string) []byte {
	var out []byte
	for group := range strings.SplitSeq(s, ":") {
		if len(group) == 1 {
			group = "0" + group
		}
		b, err := hex.DecodeString(group)
		if err != nil || len(b) != 1 {
			return nil
		}
		out = append(out, b[0])
	}
	return out
}
