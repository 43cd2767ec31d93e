package store

import "bytes"

// view is the recent writes laid over the tables.
type view struct {
	layer
	disk   *Disk
	tables reading // zero if all that are to be read are bare
	frame  []byte  // this update's writes, as they go into the log
}

func (v *view) end() {
	if v.tables != (reading{}) {
		v.tables.end()
	}
}

func (v *view) seek(t Table, from []byte) cursor {
	if v.bare[t] {
		return cursor{}
	}
	return v.tables.seek(t, from)
}

func (v *view) Get(t Table, key []byte) ([]byte, error) {
	if e := v.logged[t].find(key); e != nil {
		return bytes.Clone(e.value), nil
	}
	c := v.seek(t, key)
	if c.err != nil || !bytes.Equal(c.key, key) {
		return nil, v.disk.failed(c.err)
	}
	return bytes.Clone(c.value), nil
}

func (v *view) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	c := v.seek(t, from)
	// older visits what the tables hold before a key, and reports whether to go on.
	older := func(limit []byte) bool {
		for ; c.key != nil && before(c.key, limit); c.next() {
			if !visit(c.key, c.value) {
				return false
			}
		}
		return c.err == nil
	}
	going := true
	v.logged[t].walk(from, func(e *entry) bool {
		if !before(e.key, to) {
			return false
		}
		if going = older(e.key); going && bytes.Equal(c.key, e.key) {
			c.next()
		}
		going = going && (e.value == nil || visit(e.key, e.value))
		return going
	})
	if going {
		older(to)
	}
	return v.disk.failed(c.err)
}

func (v *view) Put(t Table, key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	v.change(t, newEntry(key, value))
	return nil
}

func (v *view) Delete(t Table, key []byte) error {
	if checkEntry(key, nil) == nil {
		v.change(t, deletion(key))
	}
	return nil
}

func (v *view) change(t Table, e *entry) {
	v.logged[t] = v.logged[t].with(e)
	v.frame = appendChange(v.frame, t, e)
}
