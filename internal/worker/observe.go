package worker

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
)

// observer turns the writer's batches into metrics, log lines and spans.
type observer struct {
	logger  *zap.Logger
	metrics *metrics
	tracer  trace.Tracer
}

// reportCommitted counts and logs a batch that SpiceDB holds.
func (o observer) reportCommitted(b *batch, took time.Duration) {
	o.metrics.batchEvents.Observe(float64(len(b.events)))
	o.metrics.batchUpdates.Observe(float64(len(b.updates)))
	o.metrics.writeDuration.Observe(took.Seconds())
	// Finding a counter by its labels is slow, so that is done once for each outcome of a batch.
	counts := map[outcome.Outcome]int{}
	for _, event := range b.events {
		// An entry of the policy has no outcome.
		if event.Status == "" {
			continue
		}
		counts[outcome.Outcome{Status: event.Status, Reason: event.Reason}]++
		o.logEvent(event)
	}
	for kind, count := range counts {
		o.metrics.events.WithLabelValues(string(kind.Status), string(kind.Reason)).Add(float64(count))
	}
}

func (o observer) logEvent(event foldedEvent) {
	level := zap.DebugLevel
	message := "event"
	if event.Status == outcome.Rejected {
		level = zap.WarnLevel
		message = "dead letter"
	}
	// This runs for every event, so the fields are built only for a line that is logged.
	line := o.logger.Check(level, message)
	if line == nil {
		return
	}
	line.Write(
		zap.Uint64("sequence", event.sequence),
		zap.String("resource", text.Printable(event.resource)),
		zap.String("outcome", string(event.Status)),
		zap.String("reason", string(event.Reason)),
		zap.String("detail", text.Printable(event.Detail)),
	)
}

// traceWrite makes a span for a write that has just ended, and under it those of its events.
func (o observer) traceWrite(b *batch, started time.Time, err error) {
	ctx, span := o.tracer.Start(context.Background(), "relsync.write",
		trace.WithTimestamp(started),
		trace.WithAttributes(
			attribute.Int("relsync.events", len(b.events)),
			attribute.Int("relsync.updates", len(b.updates)),
		),
	)
	defer span.End()
	if err != nil {
		span.SetStatus(codes.Error, err.Error())
		return
	}
	if !span.IsRecording() {
		return
	}
	for _, event := range b.events {
		o.traceEvent(ctx, event, started)
	}
}

// traceEvent makes a span for an event that names its producer's trace. The span links to that
// trace and is no child of it, because one write serves many traces.
func (o observer) traceEvent(ctx context.Context, event foldedEvent, started time.Time) {
	carrier := propagation.MapCarrier{"traceparent": event.traceParent}
	producerCtx := propagation.TraceContext{}.Extract(context.Background(), carrier)
	producer := trace.LinkFromContext(producerCtx)
	if !producer.SpanContext.IsValid() {
		return
	}
	_, span := o.tracer.Start(ctx, "relsync.apply",
		trace.WithTimestamp(started),
		trace.WithSpanKind(trace.SpanKindConsumer),
		trace.WithLinks(producer),
		trace.WithAttributes(
			attribute.Int64("relsync.sequence", int64(event.sequence)),
			attribute.String("relsync.verb", event.verb),
			attribute.String("relsync.resource", event.resource),
			attribute.String("relsync.outcome", string(event.Status)),
			attribute.String("relsync.reason", string(event.Reason)),
		),
	)
	span.End()
}
