// Package rangetree is the scheme "tree": the location service of Bernardo and
// Pinto, "A Decentralized Location Service", which adds paths and servers under
// a flash crowd and removes them afterwards.
//
// Every node that uses the scheme is a Local Proxy, at level 0. A node at a higher
// level is also an L server at each level up to its own. A level 1 server holds its
// proxies' advertisements, and those above hold hints: which child has a service.
//
// # Invariants
//
//   - A parent's level is above its child's, so there is no cycle.
//   - A report is acknowledged once what it changed has gone up as far as it must,
//     and a node leaves its old parent only after that.
//   - Every server without a parent is in the root registry, so a lookup can reach
//     all trees.
//   - All that a node holds for another is a lease. Nothing is on disk.
//
// # Departures from the paper
//
//   - A hop is 10 ms of round trip. A real node cannot see the links under it, and
//     hops between proxies would mean nothing to whoever chooses a range.
//   - The paper's clustering is published elsewhere. Here a node joins the nearest
//     server of a higher level within 3, 9, 27... hops that has room, or else goes up
//     a level itself. Roots find each other in a registry at one key of the overlay.
//   - A node joins at its first use of the scheme, and leaves when it is idle.
//   - One node's servers share a queue, and answer a lookup together.
//   - A range may cross the edge of the subtree where its hint ends. So a server
//     tells its parent how far such hints matter, and lookups from that near go down.
//   - The server with the providers sends every copy itself, ring by ring through
//     the mesh. SpreadRange counts from the edge of the core. Only level 1 makes
//     replicates: a higher level's spread hints already name its children.
//   - A server refuses a replicate only if other services overload it.
//   - Ranges shrink when the service's mean load on all its holders is under MinLoad.
//   - A queue ends at twice 1stMaxQ, and an asker that steps back still takes a late answer.
//   - NewReplicaLoad, which the paper leaves open, is MaxLoad.
//   - Children notice a dead parent and find another. Meanwhile a miss is an error.
package rangetree
