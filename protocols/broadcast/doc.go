// Package broadcast tells every member of an overlay something once, for one
// send a member. It follows Roth et al., "DHT Broadcast Optimisation with ID
// Assignment Rules": a node is handed a letter and a range of IDs, and divides
// the range among the nodes that it knows.
//
// The paper stops there, so a dead node silences its subtree. Here each node
// returns a receipt when its range is done, and divides a dead child's range
// again. Receipts cover ranges that do not overlap, so their sum is exact even
// when a repair hands some node a second copy.
//
// # Pushback
//
// A full node answers "busy", and its parent keeps the letter and tries again.
// That delays the receipts, and a sender may have only so many letters without
// one. Nothing is dropped to make room.
//
// # Exactly once
//
// A letter is signed and numbered, and says which of its sender's earlier
// letters are still on their way. A node remembers those and refuses anything
// older, so its memory is bounded and does not depend on timing. Clocks serve
// only to forget a sender that has fallen silent.
package broadcast
