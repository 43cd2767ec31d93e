package wire

import "time"

const (
	// stallLimit is the longest pause between two steps that is no stall. Peers take at
	// least 4.5 s to declare a silent node down, so a shorter pause costs it nothing.
	stallLimit = 3500 * time.Millisecond
	// heartbeat keeps an idle node from looking stalled to itself.
	heartbeat = time.Second
)

// NetworkTime returns this node's clock, corrected by [Env.ClockError]. It is for
// times that other nodes read, or have written. Durations are measured with [Env.Now].
func (n *node) NetworkTime() time.Time { return n.driver.Now().Add(-n.ClockError()) }

// ClockError returns how far this node's clock is ahead of the other nodes'.
// It may be called from any goroutine.
func (n *node) ClockError() time.Duration { return time.Duration(n.clockError.Load()) }

// SetClockError records the result of comparing clocks with other nodes.
func (n *node) SetClockError(ahead time.Duration) { n.clockError.Store(int64(ahead)) }

// OnStall calls fn when the node finds that it has not been running, as after SIGSTOP or
// a suspended machine. Its peers may have gone on without it. The call comes before any
// frame or timer that has waited is handled.
func (n *node) OnStall(fn func(length time.Duration)) {
	if n.onStall = append(n.onStall, fn); len(n.onStall) > 1 {
		return
	}
	var beat func()
	beat = func() { n.After(heartbeat, beat) }
	beat()
	n.lastStep = n.driver.Now()
}

// checkForStall begins a step.
func (n *node) checkForStall() {
	now := n.driver.Now()
	pause := now.Sub(n.lastStep)
	// The monotonic clock stands still while a machine is suspended, so that looks the same
	// as a clock that was set. Keep the network's time steady until clocks have been compared.
	jump := now.Round(0).Sub(n.lastStep.Round(0)) - pause
	n.lastStep = now
	if jump.Abs() > stallLimit {
		n.clockError.Add(int64(jump))
	} else if pause <= stallLimit {
		return
	}
	n.stalled(pause)
}

func (n *node) stalled(length time.Duration) {
	for _, fn := range n.onStall {
		fn(length)
	}
}
