package web

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

const (
	// scrapeTimeout bounds the wait for the list of members, which a client node has to fetch.
	scrapeTimeout = 2 * time.Second
	maxScrapes    = 8
)

type metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(node *waypost.Node, more []prometheus.Collector) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "waypost_http_requests_total", Help: "HTTP requests, by route and status.",
		}, []string{"route", "status"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "waypost_http_request_seconds", Help: "Time taken to serve an HTTP request.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 4, 8),
		}, []string{"route"}),
	}
	m.registry.MustRegister(m.requests, m.seconds, nodeMetrics{node},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.registry.MustRegister(more...)
	return m
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// observe labels a request with its route's pattern and not its path, so that
// callers cannot create unbounded label values.
func (m *metrics) observe(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		began, seen := time.Now(), &statusWriter{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(seen, r)
		route := cmp.Or(r.Pattern, "other")
		m.requests.WithLabelValues(route, strconv.Itoa(seen.status)).Inc()
		m.seconds.WithLabelValues(route).Observe(time.Since(began).Seconds())
	}
}

type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// nodeMetrics reads the node at each scrape.
type nodeMetrics struct{ node *waypost.Node }

// Describe sends no descriptions, which makes this an unchecked collector. Its
// metrics vary: a node that has not joined lacks some.
func (nodeMetrics) Describe(chan<- *prometheus.Desc) {}

func (m nodeMetrics) Collect(out chan<- prometheus.Metric) {
	send := func(kind prometheus.ValueType, name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("waypost_"+name, help, nil, nil), kind, value)
	}
	gauge := func(name, help string, value int) { send(prometheus.GaugeValue, name, help, float64(value)) }
	status := api.StatusOf(m.node)
	gauge("ready", "1 if the node has a place in the overlay and holds its records.", oneIf(status.Ready))
	gauge("client", "1 if the node is a client, which owns no keys.", oneIf(status.Client))
	gauge("peers", "Nodes in this node's table.", status.Peers)
	gauge("copies", "Copies of records that this node holds.", status.Copies)
	gauge("warnings", "Warnings that waypost status shows.", len(status.Warnings))
	health := prometheus.NewDesc("waypost_health", "1 for the node's present health, and 0 for the others.", []string{"state"}, nil)
	for _, state := range []string{waypost.HealthOK, waypost.HealthDegraded, waypost.HealthFailing} {
		out <- prometheus.MustNewConstMetric(health, prometheus.GaugeValue, float64(oneIf(state == status.Health)), state)
	}
	gauge("members_unreachable", "Members on the roster that this node does not hear from.", status.Unreachable)
	gauge("aside", "1 if the node has left the overlay because its disk has failed.", oneIf(status.Aside))
	send(prometheus.GaugeValue, "partial_ratio", "Share of all keys that this node owns and for which it cannot tell a miss from an outage.", status.Partial)
	send(prometheus.GaugeValue, "clock_error_seconds", "How far this node's clock is ahead of the others', or 0 within a minute.", float64(status.ClockErrorMS)/1000)
	send(prometheus.CounterValue, "short_writes_total", "Writes that reached fewer nodes or sites than they should have.", float64(status.ShortWrites))
	send(prometheus.CounterValue, "forged_total", "Broadcasts, queries and reports dropped for a bad signature.", float64(status.Forged))
	send(prometheus.CounterValue, "replayed_total", "Broadcasts, queries and reports dropped as replays.", float64(status.Replayed))
	if status.Mirror != nil {
		gauge("mirror_records", "Records in this node's mirror.", status.Mirror.Records)
		send(prometheus.GaugeValue, "mirror_lag_seconds", "For how long this node's mirror may have been missing changes, or 0.", float64(status.Mirror.LagMS)/1000)
	}
	if !status.Ready {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	if members, err := m.node.Members(ctx); err == nil {
		gauge("members", "Members that this node has a report from.", len(members))
		for _, member := range members {
			if member.PeerID == status.PeerID {
				send(prometheus.GaugeValue, "load", "Requests from peers served each second, at the last report.", member.Load)
			}
		}
	}
	if services, err := m.node.Services(ctx); err == nil {
		failing := 0
		for _, service := range services {
			failing += oneIf(service.Problem != "")
		}
		gauge("services", "Services that this node advertises.", len(services))
		gauge("services_failing", "Services of this node that fail their check or could not be renewed.", failing)
	}
}

func oneIf(holds bool) int {
	if holds {
		return 1
	}
	return 0
}
