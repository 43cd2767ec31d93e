package dns

import (
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
)

type metrics struct {
	answers   *prometheus.CounterVec
	truncated prometheus.Counter
	seconds   prometheus.Histogram
}

func newMetrics() *metrics {
	return &metrics{
		answers: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "waypost_dns_answers_total", Help: "DNS answers, by the type asked for and the result.",
		}, []string{"type", "result"}),
		truncated: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "waypost_dns_truncated_total", Help: "DNS answers that were too long for their packet.",
		}),
		seconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "waypost_dns_answer_seconds", Help: "Time taken to answer a DNS question.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 4, 8),
		}),
	}
}

// count records a reply. Only supported types get a label of their own, so that
// callers cannot create unbounded label values.
func (m *metrics) count(reply *dns.Msg, took time.Duration) {
	asked, result := "other", dns.RcodeToString[reply.Rcode]
	for _, q := range reply.Question {
		if translations[q.Qtype] != "" || q.Qtype == dns.TypeNAPTR || q.Qtype == dns.TypeSRV {
			asked = dns.TypeToString[q.Qtype]
		}
	}
	switch {
	case reply.Truncated:
		m.truncated.Inc()
	case reply.Rcode == dns.RcodeBadVers:
		result = "BADVERS" // it shares its number with BADSIG
	case reply.Rcode == dns.RcodeSuccess && len(reply.Answer) == 0:
		result = "NODATA"
	}
	m.answers.WithLabelValues(asked, result).Inc()
	m.seconds.Observe(took.Seconds())
}

// Describe implements [prometheus.Collector].
func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	m.answers.Describe(out)
	m.truncated.Describe(out)
	m.seconds.Describe(out)
}

// Collect implements [prometheus.Collector].
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.answers.Collect(out)
	m.truncated.Collect(out)
	m.seconds.Collect(out)
}
