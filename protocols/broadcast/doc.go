// Package broadcast delivers a message or a query to every member of an overlay
// once, at the cost of one send for each member. It follows Roth et al., "DHT
// Broadcast Optimisation with ID Assignment Rules": a node is handed a broadcast and
// a range of IDs, and divides the range among the nodes that it knows.
//
// Three messages carry it. A [Letter] is what the sender signs. A [Post] hands a
// letter to one node, with the range that the node must cover. A [Receipt]
// acknowledges a post.
//
// The paper has no acknowledgements, so a dead node cuts off its subtree. Here each
// node returns a receipt when its range is done, and divides a dead child's range
// again. Receipts cover ranges that do not overlap, so their sum is exact even when
// a repair hands some node a second copy.
//
// # Backpressure
//
// A full node answers "busy", and its parent keeps the letter and tries again.
// That delays the receipts, and a sender may have only a window of unacknowledged
// letters. Nothing is dropped to make room.
//
// # Exactly once
//
// A letter is signed and numbered, and says which of its sender's earlier
// letters are still on their way. A node remembers those in a replay window and
// refuses anything older, so its memory is bounded and does not depend on timing.
// Clocks serve only to forget a sender that has fallen silent.
package broadcast
