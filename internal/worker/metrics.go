package worker

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/sources"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// metrics has labels only from fixed sets, never from an event.
type metrics struct {
	ready, leader                                     prometheus.Gauge
	appliedSequence, policySequence, snapshotSequence prometheus.Gauge
	lagEvents, lagSeconds                             prometheus.Gauge
	deadLetters, deadRevocations                      prometheus.Gauge
	auditAge, verifiedAt                              prometheus.Gauge

	events, retries, requests, choreFailures *prometheus.CounterVec
	rebuilds, stalls                         prometheus.Counter
	batchEvents, batchUpdates, writeDuration prometheus.Histogram

	findings, alarms, storeUsed     *prometheus.GaugeVec
	sourceUp, sourceLost, sourceLag *prometheus.GaugeVec
	// sourceNames has the sources that have series. Only the monitor's goroutine uses it.
	sourceNames map[string]bool
}

func newMetrics(registerer prometheus.Registerer) *metrics {
	f := metricFactory{promauto.With(registerer)}
	m := &metrics{
		ready:  f.gauge("ready", "1 if events reach the log, and this worker is applying them or is a healthy standby."),
		leader: f.gauge("leader", "1 if this worker holds the lease."),

		appliedSequence: f.gauge("applied_sequence", "The last sequence of the log that has been applied."),
		lagEvents:       f.gauge("lag_events", "Messages in the log and its sources that have not been applied."),
		lagSeconds:      f.gauge("lag_seconds", "Age of the oldest message that has not been applied."),
		deadLetters:     f.gauge("dead_letters", "Dead letters that have been neither resolved nor dropped."),
		deadRevocations: f.gauge("dead_revocations", "Dead letters that leave access standing which their event would have revoked."),

		policySequence:   f.gauge("policy_sequence", "The sequence of the newest policy that this process has."),
		snapshotSequence: f.gauge("snapshot_sequence", "The sequence of the newest snapshot, on the active worker."),
		choreFailures:    f.counters("chore_failures_total", "Failures of work in the background.", "chore"),
		auditAge:         f.gauge("audit_age_seconds", "How long ago the last audit of the tuples began, on the active worker."),
		verifiedAt:       f.gauge("verify_timestamp_seconds", "When this worker last finished a verify."),

		events:   f.counters("events_total", "Messages by outcome and reason.", "outcome", "reason"),
		retries:  f.counters("retries_total", "Failures that were retried, by cause.", "cause"),
		requests: f.counters("requests_total", "Relationship requests over NATS, by result.", "result"),
		rebuilds: f.counters("rebuilds_total", "Times that this worker rebuilt the state from the log.").WithLabelValues(),
		stalls:   f.counters("stalls_total", "Times that this worker gave up the lease because it made no progress.").WithLabelValues(),

		batchEvents:   f.histogram("batch_events", "Events in a batch.", 1, 13),
		batchUpdates:  f.histogram("batch_updates", "Tuple updates in a batch.", 1, 13),
		writeDuration: f.histogram("write_duration_seconds", "Time to commit a batch to SpiceDB.", 0.001, 15),

		findings:   f.gauges("verify_findings", "What the last verify found, by kind.", "kind"),
		alarms:     f.gauges("audit_alarm", "1 while the audit has an alarm with a cause, on the active worker.", "cause"),
		storeUsed:  f.gauges("store_used_ratio", "The share of its size that a store has used, or 0 if it has none.", "store"),
		sourceUp:   f.gauges("source_up", "1 if a source is being copied.", "source"),
		sourceLost: f.gauges("source_lost", "1 if a source has lost messages, until an operator accepts that.", "source"),
		sourceLag:  f.gauges("source_lag_events", "Messages in a source that the log has yet to copy.", "source"),
	}
	// Series that exist from the start let rate() see their first increase.
	m.events.WithLabelValues(string(outcome.Applied), "")
	m.retries.WithLabelValues("spicedb")
	m.choreFailures.WithLabelValues("snapshot")
	m.clearAlarms()
	return m
}

const metricNamespace = "relsync"

// metricFactory makes and registers metrics in relsync's namespace.
type metricFactory struct{ promauto.Factory }

func (f metricFactory) gauge(name, help string) prometheus.Gauge {
	return f.NewGauge(prometheus.GaugeOpts{Namespace: metricNamespace, Name: name, Help: help})
}

func (f metricFactory) gauges(name, help string, labels ...string) *prometheus.GaugeVec {
	return f.NewGaugeVec(prometheus.GaugeOpts{Namespace: metricNamespace, Name: name, Help: help}, labels)
}

func (f metricFactory) counters(name, help string, labels ...string) *prometheus.CounterVec {
	return f.NewCounterVec(prometheus.CounterOpts{Namespace: metricNamespace, Name: name, Help: help}, labels)
}

// histogram returns one in which each bucket's bound is twice the last.
func (f metricFactory) histogram(name, help string, firstBound float64, count int) prometheus.Histogram {
	buckets := prometheus.ExponentialBuckets(firstBound, 2, count)
	return f.NewHistogram(prometheus.HistogramOpts{Namespace: metricNamespace, Name: name, Help: help, Buckets: buckets})
}

// retryCauses has the label for each class of error. An error of no class is put down to NATS.
var retryCauses = map[error]string{
	spicedb.ErrUnavailable: "spicedb",
	spicedb.ErrKey:         "key",
	spicedb.ErrSchema:      "schema",
	spicedb.ErrFenced:      "fenced",
	spicedb.ErrTooLarge:    "too_large",
	spicedb.ErrRefused:     "refused",
	spicedb.ErrNotImported: "import",
	eventlog.ErrRecreated:  "log",
	eventlog.ErrCut:        "log",
	errStalled:             "stalled",
}

func (m *metrics) countRetry(err error) {
	cause := "nats"
	for class, label := range retryCauses {
		if errors.Is(err, class) {
			cause = label
		}
	}
	m.retries.WithLabelValues(cause).Inc()
}

func (m *metrics) setLetters(checkpoint ledger.Checkpoint) {
	m.deadLetters.Set(float64(checkpoint.DeadLetters))
	m.deadRevocations.Set(float64(checkpoint.Revoking))
}

// setSources sets the gauges of each source, and deletes those of a source that is gone.
func (m *metrics) setSources(states []sources.State) {
	names := map[string]bool{}
	for _, source := range states {
		names[source.Name] = true
		m.sourceUp.WithLabelValues(source.Name).Set(gaugeOf(source.Problem == ""))
		m.sourceLost.WithLabelValues(source.Name).Set(gaugeOf(source.Lost != ""))
		m.sourceLag.WithLabelValues(source.Name).Set(float64(source.Lag))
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

// setAudit exports what is stored, so that a repair shows at once.
func (m *metrics) setAudit(report *audit.Report, isRaised func(audit.Cause) bool) {
	for _, cause := range audit.Causes() {
		m.alarms.WithLabelValues(string(cause)).Set(gaugeOf(isRaised(cause)))
	}
	m.auditAge.Set(report.AgeSeconds)
	m.findings.WithLabelValues("missing").Set(float64(report.Missing))
	m.findings.WithLabelValues("extra").Set(float64(report.Extra))
	m.findings.WithLabelValues("excess").Set(float64(report.Excess))
}

func (m *metrics) clearAlarms() {
	m.setAudit(&audit.Report{}, func(audit.Cause) bool { return false })
}

// setFindings exports what is not stored of an audit that this worker has just finished.
func (m *metrics) setFindings(report replay.Report) {
	m.findings.WithLabelValues("foreign").Set(float64(report.Foreign.Len))
	m.findings.WithLabelValues("cycle").Set(float64(len(report.Cycles)))
	m.verifiedAt.SetToCurrentTime()
}

// gaugeOf returns 1 for true and 0 for false.
func gaugeOf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
