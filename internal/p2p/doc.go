// Package p2p runs a [wire.Env] on a libp2p host: streams, admission, timers
// and the work beside the owner.
//
// # The owner is a role
//
// One goroutine at a time owns the protocol state. A goroutine of this package
// that has news (frames read, work done) takes the role itself if it is free,
// which saves waking another thread for every request. If not, it leaves the
// news in a mailbox, which a standing goroutine empties. The owner never blocks.
//
// # Lanes
//
// Frames for one peer and protocol queue in a lane, which writes to one stream
// for all its life, so that they stay in order. That is a stream that the peer
// opened, if there is one, or else its own. When both sides open one at once,
// each writes to its own and reads both.
//
// A lane is written once the owner has run out of work, so frames that were made
// together travel together. A stream is not read again until the owner has taken
// its last frames, so a node that falls behind slows its peers.
package p2p
