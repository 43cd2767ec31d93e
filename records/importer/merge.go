package importer

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	maxHeldBytes = 512 << 20
	// maxRecordKeys is the limit of records.Record.Normalize.
	maxRecordKeys = 256
)

// held is what waits for the end of the input.
type held struct {
	devices []*row
	byName  map[name]*row

	leases    []lease
	byAddress map[records.Key]int

	bytes int
}

func (j *job) addHeldBytes(bytes int) {
	if j.bytes += bytes; j.bytes > maxHeldBytes {
		j.fail(errkind.Invalid("line %d: the rows so far take more than 512 MiB to hold: split the file", j.in.number))
	}
}

// keep holds a row as part of the record that has its id.
func (j *job) keep(r *row) {
	if len(r.keys) == 0 {
		j.reject(r.line, "it has no address, name or other key")
		return
	}
	if j.hasEnded(r.expires) {
		if !j.opts.Expired {
			j.skip(r.line, "it expired on "+day(r.expires))
			return
		}
		r.expires = time.Time{}
	}
	j.recognise()
	j.checkGuessedEncoding(r)
	j.addHeldBytes(r.size())
	j.merge(r)
}

func (j *job) hasEnded(t time.Time) bool { return !t.IsZero() && !t.After(j.opts.now) }

func day(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

func (j *job) merge(r *row) {
	if r.id == "" {
		r.id = r.idKey().String()
	}
	if !r.ownSource {
		r.source = j.defaultSource
	}
	r.scope, r.source = cmp.Or(j.opts.Scope, r.scope), cmp.Or(j.opts.Source, r.source)
	device := j.byName[r.name]
	if device == nil {
		j.byName[r.name] = r
		j.devices = append(j.devices, r)
		return
	}
	// Looking for duplicates here would be quadratic for a device with many rows. They
	// are removed at the end, in one pass.
	device.keys = append(device.keys, r.keys...)
	device.attrs = append(device.attrs, r.attrs...)
	// The record lasts as long as its longest row, or it would lose an address.
	if r.expires.IsZero() || !device.expires.IsZero() && r.expires.After(device.expires) {
		device.expires = r.expires
	}
}

// sendHeld passes on every device that was held.
func (j *job) sendHeld() {
	j.byName = nil
	for i, device := range j.devices {
		if j.err != nil {
			return
		}
		rec := records.Record{ID: device.id, Scope: device.scope, Source: device.source, Attrs: j.attrsOf(device), Expires: device.expires}
		for part, keys := range splitKeys(device) {
			if rec.Keys = keys; part > 0 {
				rec.ID = device.id + "#" + strconv.Itoa(part+1)
			}
			j.send(device.line, rec)
		}
		j.devices[i] = nil
		if j.opts.Progress != nil {
			j.opts.Progress(i+1, len(j.devices))
		}
	}
}

// attrsOf lists every value where the rows of one device disagree.
func (j *job) attrsOf(device *row) map[string]string {
	if len(device.attrs) == 0 {
		return nil
	}
	const maxListBytes = 1024
	attrs, seen := make(map[string]string), make(map[attr]bool)
	dropped := ""
	for _, a := range device.attrs {
		switch earlier, ok := attrs[a.name]; {
		case seen[a]:
		case !ok:
			attrs[a.name] = a.value
		case len(earlier) < maxListBytes:
			attrs[a.name] = earlier + ", " + a.value
		default:
			dropped = a.name
		}
		seen[a] = true
	}
	if dropped != "" {
		j.warn(device.line, "the rows of %s have more than 1 KiB of values for %s, and the later ones are left out", quote(device.id), quote(dropped))
	}
	return attrs
}

// splitKeys splits a device with more keys than a record may have into several
// records that share one key. A router that answers ARP for a whole subnet is such a
// device.
func splitKeys(device *row) [][]records.Key {
	if len(device.keys) <= maxRecordKeys {
		return [][]records.Key{device.keys}
	}
	idKey := device.idKey()
	if k, err := records.ParseKey(device.id); err == nil && slices.Contains(device.keys, k) {
		idKey = k
	}
	seen := map[records.Key]bool{idKey: true}
	parts := [][]records.Key{{idKey}}
	for _, k := range device.keys {
		if seen[k] {
			continue
		}
		seen[k] = true
		if len(parts[len(parts)-1]) == maxRecordKeys {
			parts = append(parts, []records.Key{idKey})
		}
		parts[len(parts)-1] = append(parts[len(parts)-1], k)
	}
	return parts
}
