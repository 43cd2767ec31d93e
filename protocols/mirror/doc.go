// Package mirror keeps a copy of every record, and of their past, on the nodes that ask for one.
// The hash table stays the system of record: no write waits for a mirror, and a mirror that is
// lost is filled again from the homes. docs/sites.md and docs/history.md describe it for
// users, and docs/protocol/mirror.md on the wire.
//
// Every node runs a [Service]. As a home it sends the versions that it acknowledges down the
// broadcast tree, if anybody listens. As an asker it turns to the nearest mirror, which may be its own.
//
// A mirror follows each home's position in its feed, which status reports repeat. Where it has
// missed something, it compares with that home by digest. That brings it the latest versions but
// not those in between, so it notes a gap in its history, and fills that from a mirror that has none there.
//
// # Where things are
//
// Package index keeps the versions on disk.
//
//	a home       feed.go
//	a mirror     mirror.go writes; follow.go, home.go and catchup.go keep it up to date;
//	             gaps.go and backfill.go keep its history whole; serve.go and changes.go answer
//	an asker     nearest.go, get.go, history.go, watch.go, scratch.go
//	shared       service.go wires the parts; protocol.go, compare.go
package mirror
