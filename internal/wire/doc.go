// Package wire is the one seam between protocol code and the world. An [Env]
// gives a node messages, time and chance. Below it a [Driver] supplies them,
// from libp2p or from the simulator, so that request ids, timeouts and failure
// detection are the same code in both.
//
// # The event loop
//
// Everything that an Env calls (handlers, timers, callbacks and tasks) runs on the
// node's event loop: one at a time, and never re-entered. So protocol state takes no
// locks. A step that needs no waiting is a plain handler. An operation of several
// steps is a [Task], a coroutine that reads top to bottom; other code runs, and
// state may change, wherever it passes its task to a function. Slow work runs off
// the event loop, through [Env.Work].
//
// # Requests
//
// A request is delivered at least once, so handlers are idempotent. When a
// reply is late the caller asks whether the request is still being served. It
// sends the request again if not, keeps waiting if so, and declares the peer down
// only after several of these probes go unanswered. A slow peer is therefore never
// taken for a dead one, and a dead one is noticed in about five seconds however long
// the request might have taken.
//
// The simulator passes pointers instead of bytes, so the sender and all receivers of
// a message may share it. Nobody may change a message once it has been sent.
package wire
