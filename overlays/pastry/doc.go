// Package pastry is Pastry (Rowstron and Druschel, 2001). A key belongs to the
// numerically closest node, or to the one above it in a tie. A request goes to
// a nearby node that shares one more digit with the key, until the key is within
// a leaf set.
//
// As in MSPastry (Castro, Costa and Rowstron, 2004), connected nodes never own
// one key together. Two rules see to that:
//
//   - A joiner owns nothing until the member below it and then the member above
//     it have ceded. Only members cede, so joiners in one gap take turns.
//   - A range shrinks as soon as any node names a nearer leaf, but grows only when
//     the node on the far side of the gap has also declared everyone in between down.
//
// It departs from both papers in these ways:
//
//   - A node does not probe its whole leaf set. On each side it keeps in touch
//     with one leaf, the anchor, and copies the rest from it. A change travels
//     along the anchors at one message for each leaf, which makes 32 leaves affordable.
//   - A leaf that one neighbour cannot reach keeps its keys while the other still
//     reaches it, and requests go round by that other one.
//   - A joiner starts from its neighbours' tables instead of those on its route,
//     and improves each row by asking the nearest nodes in it for theirs. It
//     therefore needs no nearby node to join through.
//   - There is no neighbourhood set.
//
// To read it, start with route.go. The leaf set is in leaves.go, and is kept by
// join.go, anchor.go and takeover.go. The prefix table is in table.go, and is
// kept by probe.go, tune.go and repair.go.
package pastry
