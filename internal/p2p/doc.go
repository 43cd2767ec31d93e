// Package p2p runs a [wire.Env] on a libp2p host: streams, admission, timers
// and work off the event loop.
//
// # The event loop
//
// The event loop is not tied to one goroutine, but only one runs it at a time. A
// goroutine of this package that has an event (frames read, work done) runs the loop
// itself if it is idle, which saves waking another thread for every request. If the
// loop is busy, it leaves the event in a mailbox, which a background goroutine
// empties. The event loop never blocks.
//
// # Send queues
//
// Frames for one peer and protocol wait in a send queue. The queue writes to one
// stream for all its life, so that they stay in order. It uses a stream that the
// peer opened, if there is one, or else opens its own. When both sides open one at
// once, each writes to its own and reads both.
//
// Send queues are flushed once the event loop has run out of work, so frames that
// were made together travel together. A stream is not read again until the event
// loop has handled its last frames, so a node that falls behind slows its peers.
package p2p
