package node

import (
	"sync"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/health"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// checkInterval is the pause between two rounds of health checks.
	checkInterval = 2 * time.Second
	// One failed check may be chance, so a service is hidden only after hideAfter in a row.
	hideAfter = 2
)

// checkServices runs the health checks of this node's services until it closes.
func (n *Node) checkServices() {
	select {
	case <-n.joinDone:
	case <-n.ctx.Done():
	}
	failures := map[string]int{}
	for n.ctx.Err() == nil {
		failures = n.checkOnce(failures)
		select {
		case <-time.After(checkInterval):
		case <-n.ctx.Done():
		}
	}
}

// checkOnce runs every check. It takes and returns each service's count of
// consecutive failures.
func (n *Node) checkOnce(before map[string]int) map[string]int {
	// The call fails on a node that is in no network, which advertises nothing.
	services, _ := Call(n.ctx, n, func(*wire.Task) (offers []discovery.Offer, _ error) {
		for _, s := range n.Stack.Services.Offers() {
			offers = append(offers, s.Offer)
		}
		return offers, nil
	})
	errs := make([]error, len(services))
	var running sync.WaitGroup
	for i, s := range services {
		running.Go(func() {
			var check health.Check
			if check, errs[i] = health.Parse(s.Check, s.Addr); errs[i] == nil {
				errs[i] = check.Run(n.ctx)
			}
		})
	}
	running.Wait()
	failures := map[string]int{}
	for i, s := range services {
		if s.Check == "" || n.ctx.Err() != nil {
			continue
		}
		if errs[i] != nil {
			failures[s.Service] = before[s.Service] + 1
		}
		if failures[s.Service] == hideAfter {
			log.Warnw("a service is hidden until its health check passes", "service", s.Service, "err", errs[i])
		}
		if errs[i] == nil || failures[s.Service] >= hideAfter {
			// A busy node refuses this, and the next round repeats it.
			_ = n.Driver.Post(func() { n.Stack.Services.SetHealthy(s.Service, s.Check, errs[i] == nil) })
		}
	}
	return failures
}
