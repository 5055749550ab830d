package worker

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/stores/sources"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// metrics has labels only from fixed sets, never from an event.
type metrics struct {
	ready, leader, applied, lagEvents, lagSeconds, deadLetters, verifiedAt prometheus.Gauge
	revoking, policy, snapshot                                             prometheus.Gauge

	events, retries, requests, choreFailures          *prometheus.CounterVec
	rebuilds                                          prometheus.Counter
	batchEvents, batchUpdates, duration               prometheus.Histogram
	drift, storeUsed, sourceUp, sourceLost, sourceLag *prometheus.GaugeVec
	sourceNames                                       map[string]bool
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	factory := promauto.With(registerer)
	gauge := func(name, help string) prometheus.Gauge {
		return factory.NewGauge(prometheus.GaugeOpts{Namespace: "relsync", Name: name, Help: help})
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Namespace: "relsync", Name: name, Help: help}, labels)
	}
	gauges := func(name, help, label string) *prometheus.GaugeVec {
		return factory.NewGaugeVec(prometheus.GaugeOpts{Namespace: "relsync", Name: name, Help: help}, []string{label})
	}
	histogram := func(name, help string, first float64, count int) prometheus.Histogram {
		return factory.NewHistogram(prometheus.HistogramOpts{Namespace: "relsync", Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(first, 2, count)})
	}
	m := &metrics{
		ready:         gauge("ready", "1 if events reach the log, and this worker is applying them or is a healthy standby."),
		leader:        gauge("leader", "1 if this worker holds the lease."),
		applied:       gauge("applied_sequence", "The last sequence of the log that has been applied."),
		lagEvents:     gauge("lag_events", "Messages in the log and its sources that have not been applied."),
		lagSeconds:    gauge("lag_seconds", "Age of the oldest message that has not been applied."),
		deadLetters:   gauge("dead_letters", "Dead letters that have been neither resolved nor dropped."),
		revoking:      gauge("dead_revocations", "Dead letters that leave access standing which their event would have revoked."),
		policy:        gauge("policy_sequence", "The sequence of the newest policy that this process has."),
		snapshot:      gauge("snapshot_sequence", "The sequence of the newest snapshot, on the active worker."),
		choreFailures: counters("chore_failures_total", "Failures of work in the background.", "chore"),
		verifiedAt:    gauge("verify_timestamp_seconds", "When this worker last finished a verify."),
		events:        counters("events_total", "Messages by outcome and reason.", "outcome", "reason"),
		retries:       counters("retries_total", "Failures that were retried, by cause.", "cause"),
		requests:      counters("requests_total", "Relationship requests over NATS, by result.", "result"),
		rebuilds:      counters("rebuilds_total", "Times that this worker rebuilt the state from the log.").WithLabelValues(),
		batchEvents:   histogram("batch_events", "Events in a batch.", 1, 13),
		batchUpdates:  histogram("batch_updates", "Tuple updates in a batch.", 1, 13),
		duration:      histogram("write_duration_seconds", "Time to commit a batch to SpiceDB.", 0.001, 15),
		drift:         gauges("verify_findings", "What the last verify found, by kind.", "kind"),
		storeUsed:     gauges("store_used_ratio", "The share of its size that a store has used, or 0 if it has none.", "store"),
		sourceUp:      gauges("source_up", "1 if a source is being copied.", "source"),
		sourceLost:    gauges("source_lost", "1 if a source has lost messages, until an operator accepts that.", "source"),
		sourceLag:     gauges("source_lag_events", "Messages in a source that the log has yet to copy.", "source"),
	}
	// Series that exist from the start let rate() see their first increase.
	m.events.WithLabelValues(string(outcome.Applied), "")
	m.retries.WithLabelValues("spicedb")
	m.choreFailures.WithLabelValues("snapshot")
	return m
}

func (m *metrics) retry(err error) {
	cause := "nats"
	for class, name := range map[error]string{
		spicedb.ErrUnavailable: "spicedb", spicedb.ErrKey: "key", spicedb.ErrSchema: "schema", spicedb.ErrFenced: "fenced",
		spicedb.ErrTooLarge: "too_large", spicedb.ErrRefused: "refused", spicedb.ErrNotImported: "import", eventlog.ErrRecreated: "log", eventlog.ErrCut: "log",
	} {
		if errors.Is(err, class) {
			cause = name
		}
	}
	m.retries.WithLabelValues(cause).Inc()
}

func (m *metrics) letters(checkpoint ledger.Checkpoint) {
	m.deadLetters.Set(float64(checkpoint.DeadLetters))
	m.revoking.Set(float64(checkpoint.Revoking))
}

func (m *metrics) sources(states []sources.State) {
	names := map[string]bool{}
	for _, s := range states {
		names[s.Name] = true
		m.sourceUp.WithLabelValues(s.Name).Set(gaugeOf(s.Problem == ""))
		m.sourceLost.WithLabelValues(s.Name).Set(gaugeOf(s.Lost != ""))
		m.sourceLag.WithLabelValues(s.Name).Set(float64(s.Lag))
	}
	for name := range m.sourceNames {
		if !names[name] {
			m.sourceUp.DeleteLabelValues(name)
			m.sourceLost.DeleteLabelValues(name)
			m.sourceLag.DeleteLabelValues(name)
		}
	}
	m.sourceNames = names
}

func (m *metrics) verified(report replay.Report) {
	for kind, count := range map[string]int{"missing": report.Missing.Len, "extra": report.Extra.Len, "foreign": report.Foreign.Len, "cycle": len(report.Cycles)} {
		m.drift.WithLabelValues(kind).Set(float64(count))
	}
	m.verifiedAt.SetToCurrentTime()
}

// observe counts and logs a batch that has committed.
func (s *session) observe(b *batch, took time.Duration) {
	s.suspect.forget(b.checkpoint.Sequence)
	s.metrics.batchEvents.Observe(float64(len(b.events)))
	s.metrics.batchUpdates.Observe(float64(len(b.updates)))
	s.metrics.duration.Observe(took.Seconds())
	counts := map[outcome.Outcome]int{}
	for _, event := range b.events {
		if event.Status == "" {
			continue
		}
		counts[outcome.Outcome{Status: event.Status, Reason: event.Reason}]++
		level, message := zap.DebugLevel, "event"
		if event.Status == outcome.Rejected {
			level, message = zap.WarnLevel, "dead letter"
		}
		if line := s.logger.Check(level, message); line != nil {
			line.Write(zap.Uint64("sequence", event.sequence), zap.String("resource", text.Printable(event.resource)),
				zap.String("outcome", string(event.Status)), zap.String("reason", string(event.Reason)), zap.String("detail", text.Printable(event.Detail)))
		}
	}
	for kind, count := range counts {
		s.metrics.events.WithLabelValues(string(kind.Status), string(kind.Reason)).Add(float64(count))
	}
}

// trace makes a span for a write, and under it one for each event that names
// its producer's trace. They are links, because one write serves many traces.
func (s *session) trace(b *batch, started time.Time, err error) {
	ctx, write := s.tracer.Start(context.Background(), "relsync.write", trace.WithTimestamp(started),
		trace.WithAttributes(attribute.Int("relsync.events", len(b.events)), attribute.Int("relsync.updates", len(b.updates))))
	defer write.End()
	if err != nil {
		write.SetStatus(codes.Error, err.Error())
	}
	if err != nil || !write.IsRecording() {
		return
	}
	for _, event := range b.events {
		producer := trace.LinkFromContext(propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": event.traceParent}))
		if !producer.SpanContext.IsValid() {
			continue
		}
		_, span := s.tracer.Start(ctx, "relsync.apply", trace.WithTimestamp(started), trace.WithSpanKind(trace.SpanKindConsumer), trace.WithLinks(producer),
			trace.WithAttributes(attribute.Int64("relsync.sequence", int64(event.sequence)), attribute.String("relsync.verb", event.verb),
				attribute.String("relsync.resource", event.resource), attribute.String("relsync.outcome", string(event.Status)),
				attribute.String("relsync.reason", string(event.Reason))))
		span.End()
	}
}
