package events

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.opentelemetry.io/otel/propagation"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

// Publisher sends events to relsync. It is safe for concurrent use. An event is
// applied after every one whose Publish had returned when its own was called.
type Publisher struct {
	js                         jetstream.JetStream
	source, prefix, deployment string
}

// Option changes a default of a Publisher.
type Option func(*Publisher)

// WithSubjectPrefix matches relsync's --subject-prefix. The default is com.infratographer.
func WithSubjectPrefix(prefix string) Option { return func(p *Publisher) { p.prefix = prefix } }

// WithDeployment matches relsync's --name. The default is RELSYNC. Only Wait uses it.
func WithDeployment(name string) Option { return func(p *Publisher) { p.deployment = name } }

// NewPublisher returns a publisher for a service. The source names that service.
func NewPublisher(conn *nats.Conn, source string, options ...Option) (*Publisher, error) {
	p := &Publisher{source: source, prefix: names.DefaultPrefix, deployment: names.DefaultName}
	for _, option := range options {
		option(p)
	}
	// Building a message checks the source now, so that a bad one does not fail every Publish.
	if _, err := p.message(context.Background(), Deleted("any-resource")); err != nil {
		return nil, err
	}
	var err error
	p.js, err = jetstream.New(conn)
	return p, err
}

// Receipt says where NATS has stored an event.
type Receipt struct {
	Stream, Subject string
	Sequence        uint64
	// Duplicate says that NATS already had the event.
	Duplicate bool
}

// Publish returns once NATS has stored the event, with the trace context of ctx.
// Without a deadline it waits five seconds. After an error the event may still
// have been stored: publish the same value again.
func (p *Publisher) Publish(ctx context.Context, e Event) (Receipt, error) {
	message, err := p.message(ctx, e)
	if err != nil {
		return Receipt{}, err
	}
	ack, err := p.js.PublishMsg(ctx, message)
	if err != nil {
		return Receipt{}, fmt.Errorf("publishing on %s: %w", message.Subject, err)
	}
	return Receipt{Stream: ack.Stream, Subject: message.Subject, Sequence: ack.Sequence, Duplicate: ack.Duplicate}, nil
}

// message returns the NATS message for an event, or an error if a worker could not decode it.
func (p *Publisher) message(ctx context.Context, e Event) (*nats.Msg, error) {
	payload, err := p.encode(e)
	if err != nil {
		return nil, fmt.Errorf("%w about %s: %w", ErrMalformed, text.Quote(e.Resource), err)
	}
	if _, err := Decode(nil, payload); err != nil {
		return nil, err
	}
	// NATS drops a message whose ID it has seen. That ID is a hash of the content, so that a
	// revocation is not dropped for reusing the ID of another event.
	sum := sha256.Sum256(payload)
	message := nats.NewMsg(names.ChangeSubject(p.prefix, string(e.Verb), e.Resource))
	message.Data = payload
	message.Header.Set(jetstream.MsgIDHeader, hex.EncodeToString(sum[:16]))
	message.Header.Set("content-type", event.ApplicationCloudEventsJSON)
	trace := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, trace)
	for name, value := range trace {
		message.Header.Set(name, value)
	}
	return message, nil
}

// encode returns an event as a CloudEvent in structured mode.
func (p *Publisher) encode(e Event) ([]byte, error) {
	out := event.New()
	out.SetID(e.ID)
	out.SetSource(p.source)
	out.SetType("relsync." + string(e.Verb))
	out.SetSubject(e.Resource)
	out.SetTime(e.Time)
	if e.Sequence != 0 {
		out.SetExtension("sequence", strconv.FormatUint(e.Sequence, 10))
	}
	if e.Actor != "" {
		out.SetExtension("authid", e.Actor)
	}
	if e.Fields != nil {
		if err := out.SetData(event.ApplicationJSON, e.Fields); err != nil {
			return nil, err
		}
	}
	if err := out.Validate(); err != nil {
		return nil, err
	}
	encoded, err := json.Marshal(out)
	if err != nil {
		return nil, err
	}
	// The SDK writes extensions in random order, and equal events must give equal bytes.
	var members map[string]json.RawMessage
	if err := json.Unmarshal(encoded, &members); err != nil {
		return nil, err
	}
	return json.Marshal(members)
}
