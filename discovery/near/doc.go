// Package near is the default discovery scheme. It runs on any overlay.
//
// An advertisement is routed to the owner of the service's key. Every node on
// the way, the main branch, holds a copy, and so do the owner's first heirs. On
// Pastry, so do the near nodes that share as long a prefix with the key as a
// node on the way. A search takes the same route. Where tables hold near nodes,
// routes from one region meet within that region, so the search stops at the
// first node that knows a provider near the asker. Otherwise it ends at the
// owner, which knows them all.
//
// Nearness is predicted by coordinates and checked by a few probes. Copies on
// the way go stale when routes change, so they count only once their provider
// has confirmed them. The owner's list hears of every withdrawal, so the rest of
// it is shown without a probe.
package near
