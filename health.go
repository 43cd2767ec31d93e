package waypost

import (
	"sync"
	"time"

	"github.com/waypost/waypost/internal/health"
)

const (
	// checkPause lies between two rounds of health checks.
	checkPause = 2 * time.Second
	// checkStrikes failures in a row hide a service, so that one hiccup does not.
	checkStrikes = 2
)

// checkServices runs the health checks of this node's services until it closes.
func (n *Node) checkServices() {
	select {
	case <-n.settled:
	case <-n.life.Done():
	}
	strikes := map[string]int{}
	for n.life.Err() == nil {
		strikes = n.checkOnce(strikes)
		select {
		case <-time.After(checkPause):
		case <-n.life.Done():
		}
	}
}

// checkOnce takes and returns each service's failures in a row.
func (n *Node) checkOnce(before map[string]int) map[string]int {
	services, _ := n.Services(n.life) // a node that is not in a network has none
	failures := make([]error, len(services))
	var running sync.WaitGroup
	for i, s := range services {
		running.Go(func() {
			var check health.Check
			if check, failures[i] = health.Parse(s.Check, s.Addr); failures[i] == nil {
				failures[i] = check.Run(n.life)
			}
		})
	}
	running.Wait()
	strikes := map[string]int{}
	for i, s := range services {
		if s.Check == "" || n.life.Err() != nil {
			continue
		}
		if failures[i] != nil {
			strikes[s.Name] = before[s.Name] + 1
		}
		if strikes[s.Name] == checkStrikes {
			log.Warnw("a service is hidden until its health check passes", "service", s.Name, "err", failures[i])
		}
		if failures[i] == nil || strikes[s.Name] >= checkStrikes {
			_ = n.driver.Post(func() { n.stack.Services.SetHealthy(s.Name, s.Check, failures[i] == nil) }) // if the node is busy, the next check says it again
		}
	}
	return strikes
}
