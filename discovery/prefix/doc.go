// Package prefix holds Teoh's prefix-based advertising and searching schemes,
// PASS and CPASS, for Pastry and Chord.
//
// Both route towards the first m digits of a service's key. In PASS the first
// node that shares those digits is the directory node. It passes an
// advertisement, or a search that it cannot answer, to the nodes of its routing
// table that share them too. In CPASS each main-branch node does the like for
// its own level r, from 0 to m, with row r of its table. A search stops at the
// first level that knows any provider.
//
// # Where this departs from the thesis
//
//   - Lists return along the main branch, not straight to the asker, who may be a
//     client that nobody can dial.
//   - A route goes around a dead node, where the thesis gives the search up.
//   - The thesis leaves open which ID stands for a prefix. Here it is the one whose
//     owner has the prefix if any node does: its start on Chord, its middle on Pastry.
//   - With [Config.Resort], the owner of the service's key also holds each
//     advertisement, and is asked when a search has failed. In a small network
//     there is often no directory node at all.
package prefix
