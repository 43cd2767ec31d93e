// Package discovery is what the schemes for finding a service have in common:
// signed advertisements and their limits, the [Directory] that holds other
// nodes' advertisements, the [OwnerDirectory] that holds a service's full list, network
// coordinates, and [Services], which keeps a node's own offers alive. A [Scheme]
// decides only where advertisements go and whom a search asks.
//
// # What can be trusted
//
// A provider signs its advertisement, and every node checks it before holding or
// showing it. A directory can therefore hide an advertisement or repeat an old
// one, but not make one up. A probe of the provider exposes an old one.
//
// # Leases
//
// A lease travels as the time that is left of it, and versions are ordered by
// the provider's epoch and a counter, so no two clocks are ever compared. A
// withdrawal is a newer advertisement that offers nothing. It is held for as
// long as the lease that it ends, so that a late copy cannot bring that back.
package discovery
