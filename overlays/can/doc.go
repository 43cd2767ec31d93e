// Package can is the Content-Addressable Network (Ratnasamy et al., 2001). Nodes
// divide a torus of d dimensions into zones, and a request goes from each zone to
// the neighbour that lies nearest to its key.
//
// An ID's bits are dealt to the dimensions in turn, so halving a box adds one bit
// to a prefix, and ID order is the order of the split tree's leaves. Every node has
// a fixed point, its ID. Boxes are halved until no two points share one, and an
// empty half goes to the node next to it in the other half. The zones thus depend
// only on who is a member, and a node's zone only on the nodes before and after it.
// Split, takeover, merge and the healing of a partition all come down to keeping one
// sorted list right.
//
// Three rules keep a key from having two owners:
//
//   - A joiner gets its zone from the owner of its point, who gives it up first.
//   - A node that hears from another at once gives up the keys that belong to that
//     node.
//   - A zone grows only when the nodes on both sides of the gap name each other as
//     adjacent, so one node's mistaken suspicion takes nothing over.
//
// Neighbours and contacts are soft state. A node works out which parts of its
// border no neighbour covers, and seeks their owners down the split tree, which
// needs only the list.
//
// It departs from the paper in these ways:
//
//   - The list, which follows the virtual IDs of Ratnasamy's thesis, decides who
//     takes over. There are no takeover timers and no background reassignment.
//   - A split halves a box as often as it takes to part two points, not just once.
//     A zone may be a few boxes, which are always one range of IDs.
//   - Neighbours are told of changes, and are not sent periodic updates. Only the
//     next node in the list is watched closely.
//   - The two adjacent nodes of the list count as next hops even where their zones
//     do not touch. At a dead end a request goes to any known node that is nearer
//     to the key, or waits for the repair; there is no expanding ring search.
//   - A node keeps a contact in the other half of each box that holds its point.
//     Contacts carry broadcasts and repairs, in about log N steps.
//   - There is one reality, and one node in a zone. Replicas go to the heirs.
//
// To read it, start with splittree.go, which says who owns what, then torus.go and
// route.go. The list is in list.go, and is kept by join.go, exchange.go and
// takeover.go. The soft state is in neighbours.go and contacts.go, and is found
// by seek.go.
package can
