// Package chord is Chord (Stoica et al., 2001), with the ring maintenance as
// Zave corrected it (arXiv 1610.01140). A key belongs to the first node at or
// after it on the ring.
//
// Zave's rules hold here. A node takes a new successor only together with that
// node's own successor list, which also proves it alive. A node gives up its
// predecessor for a farther one only when the old one is found dead.
//
// It departs from both papers in these ways:
//
//   - A join takes effect at once: the successor cedes the range in its reply, and
//     the predecessor is told before Join returns.
//   - A changed successor list is pushed to the predecessor, and a displaced
//     predecessor is told. Periodic stabilisation then only has to notice silent
//     deaths, and two rings that touch anywhere merge at network speed.
//   - The owner confirms a lookup. A request that overshoots, because a list was
//     stale, walks back along predecessors.
//   - Routes use the successor list as well as the fingers.
//   - There is no stable base. A node that loses its whole successor list falls
//     back on its fingers, and one that loses everybody owns the ring.
package chord
