// Package roster remembers every member that a node has known of. A crash and a cut link
// look alike, so a member that falls silent may still be running, and may hold the only
// copies of some records. It stays on the roster as unreachable until it reports again,
// has left in good order, or is forgotten. docs/outages.md says what follows from that.
//
// The roster has no failure detector of its own. A member is alive for as long as its
// status reports say so. Where a late answer would not do, [Roster.RollCall] asks the
// members themselves.
//
// Reports reach only the nodes that are up, so nodes also compare their rosters by
// digest. A member that is gone keeps a tombstone, which stops a node that was away
// from bringing it back. A newer report from the member itself always does.
//
// # Where things are
//
//	table.go     the entries, their order and their limits
//	roster.go    what reports and time do to them
//	disk.go      keeping them in the store
//	sync.go      comparing with other nodes
//	probe.go     finding the unreachable again
//	rollcall.go  who may hold a range, and who of those answers
//	absent.go    what users are told, also on a node that is no member
//	sites.go     who is next in line at another site
//	census.go    which members keep a mirror, lack a site, or are too old for either
//	forget.go    giving members up
package roster
