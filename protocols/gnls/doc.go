// Package gnls is the Generic Network Location Service of Mwansa and Janeček: a
// record is stored whole under each of its keys, so any key finds all the others,
// and each copy is a backup for the rest.
//
// # Copies
//
// A key, with its scope, hashes to a place in the ID space. A node keeps at most
// one version of a record at a place, the highest it has seen. If that version
// no longer has the key, the copy is the key's tombstone. Storing a copy is
// therefore idempotent and commutes with every other store, and all repair is
// just sending copies around.
//
// # Writes
//
// The owner of a record's id is its home. The home refuses a version that is not
// above the one it holds, stores the new one on its replicas together with the
// places that it owes a copy or a tombstone, and then tells those places. If it
// dies halfway, whichever replica holds the debt pays it (finish.go).
//
// # Wholeness
//
// An owner is whole in a range if it holds every acknowledged write there. Only
// then is a miss final. Wholeness is never stored on disk, only passed on: to
// replicas in a lease, and to a new owner once it has compared ranges with its
// heirs (acquire.go). Where nobody can vouch for a range, its owner collects what
// belongs there from the copies under other keys (repair.go). Until then a lookup
// that misses searches for such a copy (search.go).
//
// A copy that a whole node lacks is in doubt: it may be the last of an
// acknowledged write, or a stale one whose tombstone was lost. It is checked with
// the record's home before it is shown. So is every copy once a partition has
// healed (reunion.go).
//
// # Departures from the papers
//
// The papers broadcast on every miss; here only a miss in a range that is not
// whole does. They choose between replicas and searching; here both work
// together. Versions, homes, tombstones, range repair and the growing search
// are not in them.
package gnls
