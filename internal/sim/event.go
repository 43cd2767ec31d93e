package sim

import "github.com/waypost/waypost/internal/wire"

// event is a callback, or a frame on its way.
type event struct {
	life  *life // where it runs; nil for the script
	cause int
	fn    func()
	post  *post
}

// post is a frame on its way, with the event that delivers it.
type post struct {
	event  event
	from   *Host
	sender wire.Peer
	to     *Host
	frame  wire.Frame
}

// newPost reuses a delivered post if it can, since frames are most of a run's garbage.
func (n *Network) newPost() *post {
	if last := len(n.spare) - 1; last >= 0 {
		p := n.spare[last]
		n.spare = n.spare[:last]
		return p
	}
	p := new(post)
	p.event.post = p
	return p
}

// Stop makes an event a [wire.Timer]. It stays in the queue and does nothing.
func (e *event) Stop() { e.fn = nil }

func (e *event) stopped() bool { return e.fn == nil && e.post == nil }

func (e *event) run(n *Network) {
	on := e.life
	if e.post != nil {
		on = e.post.to.life
	}
	switch {
	case e.stopped():
		return
	case on != nil && on.stalled:
		on.backlog = append(on.backlog, e)
		return
	case e.post != nil:
		n.deliver(e.post)
		e.post.frame = wire.Frame{}
		n.spare = append(n.spare, e.post)
	case on == nil:
		e.fn()
	default:
		on.port.Run(e.fn)
	}
	if n.Stepped != nil && on != nil && on == on.host.life {
		n.Stepped(on.host)
	}
}
