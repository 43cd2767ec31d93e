package node

import (
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/internal/stack"
)

// The values of [Status.Health].
const (
	HealthOK       = "ok"
	HealthDegraded = "degraded"
	HealthFailing  = "failing"
)

// healthPeriod is how often a node looks at its health and its folder. It bounds the lines
// that it logs about them.
const healthPeriod = time.Second

// healthOf returns the worst that is so. A node that is not ready is never well.
func healthOf(h stack.Health, ready bool) string {
	switch {
	case len(h.Failing) > 0:
		return HealthFailing
	case len(h.Degraded) > 0 || !ready:
		return HealthDegraded
	}
	return HealthOK
}

// watchHealth logs one line for each change of the node's health, from when it is first ready.
func (n *Node) watchHealth() {
	tick := time.NewTicker(healthPeriod)
	defer tick.Stop()
	for said, wasReady := "", false; ; {
		select {
		case <-tick.C:
		case <-n.ctx.Done():
			return
		}
		var h stack.Health
		err := n.onLoop(func() {
			if n.dir.Persistent() {
				n.Stack.CheckDisk()
			}
			h, wasReady = n.Stack.Health(), wasReady || n.Stack.Ready()
		})
		why := strings.Join(slices.Concat(h.Failing, h.Degraded), "; ")
		if err != nil || why == said || !wasReady && len(h.Failing) == 0 || n.dir.Damage() != nil {
			continue
		}
		if said = why; why != "" {
			why = ": " + Reword(why)
		}
		// A recovery is a warning too, or it would not be shown beside the fault that it ends.
		log.Warnf("health is %s%s", healthOf(h, true), why)
	}
}
