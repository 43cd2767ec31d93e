// Package gnls is the Generic Network Location Service of Mwansa and Janeček. A full
// copy of a record is stored under each of its keys, so any key finds all the others,
// and each copy is a backup for the rest.
//
// Read docs/recovery.md first: it follows a write, a lookup and the death of an owner,
// with diagrams. docs/glossary.md has the words.
//
// # Where things are
//
// Package storage keeps the rows. Package ranges names the states that a range can be
// in. The parts of a node share a [node], and each has a file:
//
//	a write           write.go, replicate.go, queue.go, outbox.go
//	a lookup          lookup.go, seen.go, search.go, walk.go; answer.go at the owner; list.go for all records
//	a new owner       takeover.go, resume.go, collect.go; handoff.go for the former one
//	replicas          replicas.go at the owner, leases.go at the replica, antientropy.go
//	an outage         partial.go; returns.go and scrubber.go for its end
//	shared by all     gnls.go wires the parts; node.go, protocol.go, verify.go, retry.go
//
// # Invariants
//
//   - An Authoritative or Standby range has every acknowledged write on this node's disk.
//   - A row that may be out of date is marked unverified before any lookup can see it.
//   - The owned ranges are the overlay's, and a job is at work on each that is unfinished.
//
// The simulator checks such things after every step: see invariants_test.go.
//
// # Departures from the papers
//
// The papers of Mwansa and Janeček broadcast on every miss. Here only a miss in a range
// that is not authoritative does. They choose between replicas and searching, and here both
// work together. Versions, homes, tombstones, range repair, the growing search and the roster are
// not in them.
package gnls
