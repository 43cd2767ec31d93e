package index

import (
	"bytes"
	"slices"
	"strings"

	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// A conflict lists up to maxConflicting records, and no more than fill a page.
const maxConflicting = 64

// Conflict is versions that cannot all be right.
type Conflict struct {
	// Address is the key that records with different MACs hold. If it is empty, the first row
	// is a record's latest version, and the others are edits that were overwritten.
	Address string
	Rows    []storage.Row
}

func (c *Conflict) add(r storage.Row) {
	if len(c.Rows) < 2 || len(c.Rows) < maxConflicting && c.size() < storage.PageBytes {
		c.Rows = append(c.Rows, r)
	}
}

func (c *Conflict) size() (size int) {
	for _, r := range c.Rows {
		size += r.Size()
	}
	return size
}

// Conflicts reads a page of the conflicts among the records that pass a test, edits first. It
// starts at a cursor, which is empty for the first page, and returns that of the next.
func (x Index) Conflicts(from []byte, now int64, test func(storage.Row) bool) (conflicts []Conflict, next []byte, err error) {
	if len(from) > 0 && from[0] == latestKeyPrefix {
		return x.addressConflicts(from[1:], now, test)
	}
	var forked []storage.Key
	next = []byte{latestKeyPrefix}
	err = scan(x, []byte{forkPrefix}, from[min(len(from), 1):], func(record, _ []byte) bool {
		forked = append(forked, storage.Key(record))
		return len(forked) <= maxHolders
	})
	for i, size := 0, 0; i < len(forked) && err == nil; i++ {
		if size >= storage.PageBytes || i == maxHolders {
			return conflicts, keyOf(forkPrefix, forked[i][:]), nil
		}
		var c Conflict
		if c, err = x.lostEdits(forked[i]); len(c.Rows) > 1 && slices.ContainsFunc(c.Rows, test) {
			conflicts, size = append(conflicts, c), size+c.size()
		}
	}
	return conflicts, next, err
}

// lostEdits leaves out an edit if the record has been written since the two met, since
// that is how a person settles the conflict. So it does if the edit says what the record now does.
func (x Index) lostEdits(record storage.Key) (c Conflict, err error) {
	top, err := latest(x, record)
	if top == nil {
		return c, err
	}
	h, err := x.historyOf(record)
	c.add(top.Row)
	for _, p := range slices.Backward(h.Periods) {
		if p.LostTo != nil && top.last() <= p.Met && p.Content() != top.Content() {
			c.add(p.Row)
		}
	}
	return c, err
}

func (x Index) addressConflicts(from []byte, now int64, test func(storage.Row) bool) (conflicts []Conflict, next []byte, err error) {
	type group struct {
		address []byte // the index key, without its type
		holders []storage.Key
	}
	var shared []group
	var g group
	scanned := 0
	err = scan(x, keyOf(latestKeyPrefix, []byte(records.IP), []byte{0}), from, func(rest, value []byte) bool {
		address, record := rest[:len(rest)-storage.KeyLen], rest[len(rest)-storage.KeyLen:]
		if scanned++; !bytes.Equal(address, g.address) {
			if len(g.holders) > 1 {
				shared = append(shared, g)
			}
			if g = (group{address: bytes.Clone(address)}); scanned > 4*maxScanned {
				next = keyOf(latestKeyPrefix, address)
				return false
			}
		}
		if live(value, now) && len(g.holders) < maxScanned {
			g.holders = append(g.holders, storage.Key(record))
		}
		return true
	})
	if len(g.holders) > 1 {
		shared = append(shared, g)
	}
	for i, size := 0, 0; i < len(shared) && err == nil; i++ {
		if size >= storage.PageBytes {
			return conflicts, keyOf(latestKeyPrefix, shared[i].address), nil
		}
		var c Conflict
		if c, err = x.addressConflict(shared[i].address, shared[i].holders, test); c.Address != "" {
			conflicts, size = append(conflicts, c), size+c.size()
		}
	}
	return conflicts, next, err
}

// addressConflict returns a conflict if the holders of an address are more than one device. Records that
// share a MAC are one device, as when two sources know it.
func (x Index) addressConflict(address []byte, holders []storage.Key, test func(storage.Row) bool) (Conflict, error) {
	var rows []storage.Row
	var key records.Key
	for _, record := range holders {
		e, err := latest(x, record)
		if err != nil {
			return Conflict{}, err
		}
		if e == nil || !test(e.Row) || len(macsOf(e.Row)) == 0 {
			continue
		}
		keys, _ := e.Keys() // they were checked with the signature
		if i := slices.IndexFunc(keys, func(k records.Key) bool {
			return k.Type() == records.IP && bytes.HasSuffix(indexKey(e.Head.Scope, k), append([]byte{0}, address...))
		}); i >= 0 {
			rows, key = append(rows, e.Row), keys[i]
		}
	}
	first, others := oneDevice(rows)
	if len(others) == 0 {
		return Conflict{}, nil
	}
	c := Conflict{Address: key.String()}
	for _, r := range slices.Concat(first[:1], others, first[1:]) {
		c.add(r)
	}
	return c, nil
}

// oneDevice splits off the rows that share a MAC with the first, directly or through others.
func oneDevice(rows []storage.Row) (device, others []storage.Row) {
	macs := map[string]bool{}
	for others = rows; len(others) > 0; {
		had := len(device)
		others = slices.DeleteFunc(others, func(r storage.Row) bool {
			if len(device) > 0 && !slices.ContainsFunc(macsOf(r), func(mac string) bool { return macs[mac] }) {
				return false
			}
			for _, mac := range macsOf(r) {
				macs[mac] = true
			}
			device = append(device, r)
			return true
		})
		if len(device) == had {
			break
		}
	}
	return device, others
}

func macsOf(r storage.Row) []string {
	return slices.DeleteFunc(slices.Clone(r.Head.Keys), func(key string) bool { return !strings.HasPrefix(key, string(records.MAC)+":") })
}
