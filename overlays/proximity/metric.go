package proximity

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	probeBytes = 64 << 10
	// noise is the least time that counts. Below it, a measurement says more of
	// the scheduler than of the network.
	noise     = time.Millisecond
	maxWeight = 1e6
)

// Metric is a distance, as a weighted sum. With no weights it is the round trip.
type Metric struct {
	RTT       float64 // for each millisecond of the round trip
	Bandwidth float64 // for each further millisecond that 64 KiB take to arrive
	Hops      float64 // for each physical hop
	// CountHops must be set if Hops is. Only a simulator can: libp2p does not tell.
	CountHops func(peer.ID) int
}

// ParseMetric reads weights such as "rtt=1,bandwidth=0.5". A name alone weighs 1.
func ParseMetric(text string) (Metric, error) {
	var m Metric
	weights := map[string]*float64{"rtt": &m.RTT, "bandwidth": &m.Bandwidth, "hops": &m.Hops}
	for term := range strings.SplitSeq(text, ",") {
		name, number, weighted := strings.Cut(strings.TrimSpace(term), "=")
		if !weighted {
			number = "1"
		}
		weight, err := strconv.ParseFloat(number, 64)
		if valid := weight > 0 && weight <= maxWeight; weights[name] == nil || err != nil || !valid {
			return Metric{}, fmt.Errorf("%q is not a term of a metric: use rtt, bandwidth or hops, perhaps with =WEIGHT above 0 and up to %.0f", term, maxWeight)
		}
		*weights[name] = weight
	}
	return m, nil
}

// distance measures a peer. The result is above zero.
func (m Metric) distance(t *wire.Task, env *wire.Env, p wire.Peer) (float64, error) {
	var sum float64
	if m.Hops > 0 {
		sum = m.Hops * float64(max(m.CountHops(p.ID), 1))
		if m.RTT == 0 && m.Bandwidth == 0 {
			return sum, nil
		}
	}
	rtt, err := env.Ping(t, protocol, p)
	if err != nil {
		return 0, err
	}
	if m.Bandwidth == 0 {
		return sum + cmp.Or(m.RTT, 1)*millis(rtt), nil
	}
	began := env.Now()
	_, err = survey.Call(t, env, p, &Survey{Padding: probeBytes})
	return sum + m.RTT*millis(rtt) + m.Bandwidth*millis(env.Now().Sub(began)-rtt), err
}

func millis(d time.Duration) float64 { return float64(max(d, noise)) / float64(time.Millisecond) }
