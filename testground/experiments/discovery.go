package experiments

import (
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/baseline"
	"github.com/waypost/waypost/discovery/near"
	"github.com/waypost/waypost/discovery/prefix"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// floodQueries replaces the thesis's 100,000 for the schemes that flood.
	floodQueries = 1000
	// discoveryPeriod is shorter than any failure timeout. So with no repair, every
	// query starts on tables that still list the dead nodes.
	discoveryPeriod = 2 * time.Second
	repairPeriod    = 2 * time.Minute

	bothPrefixes = "prefix-table"
)

// discover advertises services and searches for them, in the setting of Teoh's thesis.
type discover struct {
	scheme, repair                                  string
	m, bits, depth, services, providers, queryCount int
	fail                                            float64
	settle                                          time.Duration

	success, localityFailure, firstFar, messages, advertMessages float64
	latency, latencyTail, stretch, stretchTail, load             float64

	offering [][]*node // by service
}

func (e *discover) declare(d *declaration) {
	d.name, d.summary, d.nodes = "discovery", "Advertises services and searches for the nearest provider", 6000
	d.choice(&e.scheme, "scheme", "how to advertise and search; "+bothPrefixes+" runs pass and cpass for 0 to m on one network, and gives each metric as a series",
		near.Name, "cpass", "pass", baseline.BFS, baseline.RandomBFS, baseline.Sector, bothPrefixes)
	d.integer(&e.m, "m", "the digits of prefix, for cpass and pass", 2, 0, prefix.MaxDigits)
	d.shape()
	d.integer(&e.bits, "bits", "the width of a node's ID", 16, 8, overlays.Bits)
	d.integer(&e.depth, "depth", "the hops of a search, for bfs, random-bfs and sector", 2, 1, baseline.MaxDepth)
	d.integer(&e.services, "services", "how many services there are", 500, 1, 100_000)
	d.integer(&e.providers, "providers", "the providers of each service; with 0, each node provides two or three services", 0, 0, 1_000_000)
	d.integer(&e.queryCount, "queries", "how many searches; 1,000 unless given for the schemes that flood", 100_000, 1, 1_000_000)
	d.number(&e.fail, "fail", "the share of nodes that crash after advertising", 0, 0, 0.9)
	d.choice(&e.repair, "repair", "off searches at once after the crash and moves no list; on lets two minutes of repair pass", "off", "on")
	d.duration(&e.settle, "settle", "the time from the last join to the first advertisement", 45*time.Second, 0, time.Hour)
	d.metric(&e.success, "success_pct", "searches that named a live provider, of those for a service that has one")
	d.metric(&e.localityFailure, "locality_failure_pct", "answers with no live provider from the asker's region though there is one")
	d.metric(&e.firstFar, "first_not_local_pct", "answers whose first result is not such a provider though there is one")
	d.metric(&e.messages, "messages_mean", "requests for each search, probes included")
	d.metric(&e.advertMessages, "advert_messages_mean", "requests for each advertisement")
	d.metric(&e.latency, "latency_ms_p50", "the median time from asking to an answer")
	d.metric(&e.latencyTail, "latency_ms_p99", "the same at the 99th percentile")
	d.metric(&e.stretch, "first_stretch_p50", "the delay to the first result over that to the nearest provider, at the median")
	d.metric(&e.stretchTail, "first_stretch_p90", "the same at the 90th percentile")
	d.metric(&e.load, "directory_load_max", "advertisements held by the fullest node")
}

func (e *discover) floods() bool {
	return e.scheme == baseline.BFS || e.scheme == baseline.RandomBFS || e.scheme == baseline.Sector
}

func (e *discover) prefixed() bool {
	return e.scheme == "cpass" || e.scheme == "pass" || e.scheme == bothPrefixes
}

func (e *discover) schemeName() string {
	if e.prefixed() {
		return fmt.Sprint(e.scheme, ":", e.m)
	}
	return e.scheme
}

func (e *discover) check(w *world) error {
	switch {
	case e.prefixed() && w.params.Overlay == "can":
		return badRequest("can has no prefixes to run %s on: use the scheme near, bfs, random-bfs or sector, or the overlay pastry or chord", e.scheme)
	case e.scheme == bothPrefixes && e.fail > 0:
		return badRequest("%s needs one network for all its rows, so none of it may fail: use the scheme cpass or pass", e.scheme)
	case e.bits < 30 && w.size > 1<<e.bits/2:
		return badRequest("IDs of %d bits have room for %d nodes: raise bits", e.bits, 1<<e.bits/2)
	case e.providers > w.size:
		return badRequest("%d nodes cannot hold %d providers of one service", w.size, e.providers)
	case e.providers*e.services > w.size*discovery.MaxOffers/2:
		return badRequest("%d services of %d providers each are too many for %d nodes, whose quota is %d each",
			e.services, e.providers, w.size, discovery.MaxOffers)
	}
	return nil
}

func (e *discover) run(w *world) error {
	if err := e.check(w); err != nil {
		return err
	}
	if e.floods() && !w.declared.given("queries") {
		e.queryCount = floodQueries
	}
	if err := e.form(w); err != nil {
		return err
	}
	if e.scheme == bothPrefixes {
		return e.tabulate(w)
	}
	return e.measure(w)
}

// tabulate measures PASS and CPASS for each m. The metrics are left at the last row's.
func (e *discover) tabulate(w *world) error {
	last := e.m
	defer func() { e.scheme, e.m = bothPrefixes, last }()
	for _, e.scheme = range []string{"pass", "cpass"} {
		for e.m = range last + 1 {
			for _, n := range w.members {
				n.Run(func() { n.Services.Directory.Clear() })
			}
			if err := e.measure(w); err != nil {
				return err
			}
			for _, metric := range w.declared.metrics {
				w.record(e.scheme+"."+metric.name, float64(e.m), *metric.value)
			}
		}
	}
	return nil
}

func (e *discover) measure(w *world) error {
	var sent [causeQuery + 1]int
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Kind == wire.KindRequest && slices.Contains([]string{"discovery", "owner", "near", "prefix", "baseline"}, f.Protocol.Name) {
			sent[w.Cause]++
		}
	}
	adverts, err := e.advertise(w)
	if err != nil {
		return err
	}
	e.advertMessages = ratio(sent[causeAdvert], adverts)
	e.load = 0
	for _, n := range w.members {
		e.load = max(e.load, float64(n.Services.Directory.Len()))
	}
	if e.fail > 0 {
		w.crash(w.sample(e.fail)...)
		if e.repair == "on" {
			w.pass("repairing", repairPeriod)
		}
	}
	err = e.search(w)
	e.messages = ratio(sent[causeQuery], e.queryCount)
	return err
}

func (e *discover) form(w *world) error {
	taken := map[overlays.ID]bool{}
	w.configure = func(_ *node, config *stack.Config) {
		id := overlays.Block(w.anyKey(), e.bits).Low
		for taken[id] {
			id = overlays.Block(w.anyKey(), e.bits).Low
		}
		taken[id] = true
		config.ID, config.Services = &id, &stack.ServicesConfig{Published: true, NoRepair: e.repair == "off"}
	}
	baselines := map[*node]*baseline.Baseline{}
	if e.floods() {
		w.built = func(n *node) { baselines[n] = baseline.Register(n.Env, n.Overlay, n.Services, e.depth) }
	}
	if err := w.form(e.settle); err != nil {
		return err
	}
	if e.scheme != baseline.BFS && e.scheme != baseline.RandomBFS {
		return nil
	}
	return w.tasks("meeting neighbours", len(w.members), 0, func(i int) (*node, func(*wire.Task)) {
		return w.members[i], baselines[w.members[i]].Meet
	})
}

// tasks starts count tasks over a short period, under a label, and waits for them.
func (w *world) tasks(stage string, count, cause int, pick func(i int) (*node, func(*wire.Task))) error {
	open := count
	w.pace(stage, count, discoveryPeriod, func(i int) {
		n, body := pick(i)
		w.Cause = cause
		n.Go(func(t *wire.Task) {
			body(t)
			open--
		})
		w.Cause = 0
	})
	if !w.RunUntil(4*overlays.RouteDeadline, func() bool { return open == 0 }) {
		return fmt.Errorf("%s: %d of %d have not ended", stage, open, count)
	}
	return nil
}

// serviceName differs between the rows of a table, which would otherwise have to
// withdraw each other's advertisements.
func (e *discover) serviceName(i int) string { return fmt.Sprintf("%s-%d-%d", e.scheme, e.m, i) }

// advertise deals the services out and returns how many advertisements it made.
func (e *discover) advertise(w *world) (int, error) {
	type offer struct {
		by      *node
		service int
	}
	var offers []offer
	if e.providers == 0 {
		for _, n := range w.members {
			for _, service := range w.distinct(2+w.Rand().IntN(2), e.services) {
				offers = append(offers, offer{n, service})
			}
		}
	} else {
		for service := range e.services {
			for _, i := range w.distinct(e.providers, len(w.members)) {
				offers = append(offers, offer{w.members[i], service})
			}
		}
	}
	e.offering = make([][]*node, e.services)
	var failure error
	err := w.tasks("advertising", len(offers), causeAdvert, func(i int) (*node, func(*wire.Task)) {
		n, service := offers[i].by, offers[i].service
		e.offering[service] = append(e.offering[service], n)
		return n, func(t *wire.Task) {
			o := discovery.Offer{Service: e.serviceName(service), Addr: "192.0.2.1:80", TTL: discovery.MaxTTL, Scheme: e.schemeName()}
			if err := n.Services.Advertise(t, o, true); err != nil {
				failure = err
			}
		}
	})
	if failure != nil {
		return 0, failure
	}
	return len(offers), err
}

func (e *discover) search(w *world) error {
	var provided []int
	for service := range e.offering {
		if e.offering[service] = slices.DeleteFunc(e.offering[service], func(n *node) bool { return !n.Up() }); len(e.offering[service]) > 0 {
			provided = append(provided, service)
		}
	}
	if len(provided) == 0 {
		return badRequest("no provider is left alive: lower fail, or raise services")
	}
	var verdicts verdicts
	err := w.tasks("searching", e.queryCount, causeQuery, func(int) (*node, func(*wire.Task)) {
		asker, service := w.anyMember(), provided[w.Rand().IntN(len(provided))]
		q := discovery.Query{Service: e.serviceName(service), Scheme: e.schemeName()}
		if e.scheme != near.Name {
			q.Raw, q.Limit = true, discovery.MaxLimit
		}
		return asker, func(t *wire.Task) {
			began := w.Elapsed()
			answer, _ := asker.Services.Find(t, q) // an error counts as a failed search
			verdicts.add(w, asker, answer.Providers, e.offering[service], w.Elapsed()-began)
		}
	})
	found := len(verdicts.millis)
	e.success, e.localityFailure, e.firstFar = percent(found, e.queryCount), percent(verdicts.noneLocal, found), percent(verdicts.firstFar, found)
	e.latency, e.latencyTail = rankAt(verdicts.millis, 0.5), rankAt(verdicts.millis, 0.99)
	e.stretch, e.stretchTail = rankAt(verdicts.stretches, 0.5), rankAt(verdicts.stretches, 0.9)
	return err
}
