package p2p

import "sync"

// mailbox holds the steps that wait for the event loop. Whatever posts to it is
// bounded: one step for each stream, caller, job and send queue.
type mailbox struct {
	mu      sync.Mutex
	steps   []func()
	running bool // a goroutine is running the event loop, or has been woken to run it
	closed  bool
	wake    chan struct{}
}

// post leaves a step for the background goroutine. It reports false after Close.
func (d *Driver) post(step func()) bool {
	m := &d.mailbox
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return false
	}
	m.steps = append(m.steps, step)
	idle := !m.running
	m.running = true
	m.mu.Unlock()
	if idle {
		m.wake <- struct{}{}
	}
	return true
}

// enter is post, but runs the step at once if the event loop is idle. Only this
// package's goroutines may call it: a caller's might be locked to its thread,
// and the runtime then refuses to resume a task's coroutine.
func (d *Driver) enter(step func()) bool {
	m := &d.mailbox
	m.mu.Lock()
	if m.running || m.closed {
		m.mu.Unlock()
		return d.post(step)
	}
	m.running = true
	m.mu.Unlock()

	d.port.Run(step)

	// Steps that came meanwhile are not run here: under load there would be no
	// end to them, and this goroutine has a stream to read.
	m.mu.Lock()
	more := len(m.steps) > 0
	if !more {
		d.wakeWriters()
		m.running = false
	}
	m.mu.Unlock()
	if more {
		m.wake <- struct{}{}
	}
	return true
}

func (d *Driver) emptyMailbox() {
	m := &d.mailbox
	var steps []func()
	for range m.wake {
		for {
			m.mu.Lock()
			steps, m.steps = m.steps, steps[:0]
			m.running = len(steps) > 0
			closed := m.closed
			m.mu.Unlock()
			if closed {
				return
			}
			if len(steps) == 0 {
				break
			}
			for _, step := range steps {
				d.port.Run(step)
			}
			clear(steps)
			d.wakeWriters()
		}
	}
}

func (m *mailbox) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
}
