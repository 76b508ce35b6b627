// Package metrics counts what a sidecar does, for Prometheus. No outsider
// chooses a label's value, so the number of series is bounded.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/peer"
)

var buckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60}

// Metrics are one sidecar's.
type Metrics struct {
	registry   *prometheus.Registry
	factory    promauto.Factory
	events     *prometheus.CounterVec
	refusals   *prometheus.CounterVec
	reloads    *prometheus.CounterVec
	handshakes *prometheus.HistogramVec
	requests   *prometheus.HistogramVec
}

// New returns metrics at zero.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	f := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return f.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, labels ...string) *prometheus.HistogramVec {
		return f.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	m := &Metrics{
		registry: registry, factory: f,
		events:     counter("aitp_events_total", "Handshakes, tokens issued, delegations, revocations, refusals, and failures to obtain a token.", "kind"),
		refusals:   counter("aitp_refusals_total", "Messages and requests refused, by code and by the gate's step.", "code", "step"),
		reloads:    counter("aitp_reloads_total", "Reloads of the config.", "outcome"),
		handshakes: histogram("aitp_handshake_duration_seconds", "Completed handshakes. A responder times its last round.", "role"),
		requests:   histogram("aitp_request_duration_seconds", "Requests, until the response began.", "listener", "status"),
	}
	// A series that appears only with its first event hides that event from rate().
	for _, kind := range []peer.EventKind{peer.Shook, peer.Issued, peer.Delegated, peer.Revoked, peer.Refused, peer.Failed} {
		m.events.WithLabelValues(string(kind))
	}
	m.reloads.WithLabelValues("ok")
	m.reloads.WithLabelValues("failed")
	m.handshakes.WithLabelValues("initiator")
	m.handshakes.WithLabelValues("responder")
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// Observe counts an event. A failure's code is the other agent's choice, so
// only a refusal's is a label.
func (m *Metrics) Observe(e peer.Event) {
	m.events.WithLabelValues(string(e.Kind)).Inc()
	switch {
	case e.Kind == peer.Refused && e.Step == "":
		m.refusals.WithLabelValues(string(aitp.CodeOf(e.Err)), "request").Inc()
	case e.Kind == peer.Refused:
		m.refusals.WithLabelValues(string(aitp.CodeOf(e.Err)), string(e.Step)).Inc()
	case e.Kind == peer.Shook && e.Source.IsValid():
		m.handshakes.WithLabelValues("responder").Observe(e.Duration.Seconds())
	case e.Kind == peer.Shook:
		m.handshakes.WithLabelValues("initiator").Observe(e.Duration.Seconds())
	}
}

// Reloaded counts a reload that ended with err.
func (m *Metrics) Reloaded(err error) {
	if err == nil {
		m.reloads.WithLabelValues("ok").Inc()
	} else {
		m.reloads.WithLabelValues("failed").Inc()
	}
}

// Gauge reports what read returns at each scrape.
func (m *Metrics) Gauge(name, help string, read func() float64) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
}

// Age reports the seconds since the time that read returns, or zero if it has none.
func (m *Metrics) Age(name, help string, read func() time.Time) {
	m.Gauge(name, help, func() float64 {
		if at := read(); !at.IsZero() {
			return time.Since(at).Seconds()
		}
		return 0
	})
}
