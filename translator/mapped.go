package translator

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

const maxSequenceLength = 128

// whole is a message that mappings have read.
type whole struct {
	// parts are in the order in which they apply: creates first and deletes last, so that the narrower has the last word.
	parts []*Plan
	row   *rowPlan
	// identity is equal for the message's copies. If only some of it narrows access, stamped is equal only for
	// those with the same time, because a revocation with a new time may be a new one.
	identity, stamped uint64
}

func (w *whole) size() (size int) {
	for _, part := range w.parts {
		size += part.Size()
	}
	if w.row != nil {
		size += 256 * (len(w.row.gifts) + 1)
	}
	return size
}

func (w *whole) needs() (ids []string) {
	if w.row != nil {
		ids = w.row.needs()
	}
	for _, part := range w.parts {
		ids = append(append(ids, part.id), part.linked...)
	}
	return append(ids, rejectedRecord)
}

// planner turns a reading into a plan.
type planner struct {
	*Translator
	*Plan
	drafts map[string]*draft
}

func (t *Translator) planMapped(event Event, m *message.Message, reading mapping.Reading) *Plan {
	// Under resourceTypes, the convention may have applied a copy.
	event.Change, event.Err = wire.Change{Time: m.Time, Source: m.Source, Sequence: cmp.Or(m.Sequence, reading.Sequence), Actor: m.Actor, Identity: event.Identity}, nil
	p := planner{Translator: t, drafts: map[string]*draft{}, Plan: &Plan{
		event: event, whole: &whole{identity: m.Identity, stamped: m.Stamped}, about: attempt.About{Verb: m.Type, TraceParent: m.TraceParent},
	}}
	if row := reading.Row; row != nil && row.Operation != message.Noise {
		p.about.Verb, p.whole.identity, p.whole.stamped = string(row.Operation), row.Identity(), 0
	} else if p.about.Verb == "" && reading.Matched != nil {
		p.about.Verb = reading.Matched[0].Name
	}
	if reading.EventID != "" {
		p.whole.identity, p.whole.stamped = message.Hash(nil, reading.EventID), message.Hash(m.Data, reading.EventID)
	}
	if !reading.Active {
		p.fail(p.whyIdle(m, reading))
		return p.Plan
	}
	p.judgeReading(m, reading)
	if len(event.Sequence) <= maxSequenceLength {
		p.mark = record.NewSequence(text.Unescape(m.Source), event.Sequence)
	}
	if slices.ContainsFunc(reading.Matched, func(m *mapping.Mapping) bool { return m.Key != nil }) {
		p.beginRow(reading)
	}
	for _, s := range reading.Statements {
		p.state(s)
	}
	p.assemble()
	return p.Plan
}

// whyIdle is the outcome of a message that no mapping has anything to say of.
func (p planner) whyIdle(m *message.Message, reading mapping.Reading) error {
	mappings, row := p.policy.Mappings(), reading.Row
	switch {
	case reading.Err != nil:
		return readingVerdict(reading.Err)
	case reading.Matched != nil:
		return skip(Ignored, "%s leaves it out", reading.Names())
	case row != nil && row.Operation == message.Noise:
		return skip(Ignored, "it is %s", row.Table)
	case row != nil:
		return reject(Unmapped, "no mapping matches table %s%s", text.Quote(row.Table), mappings.Hint(mapping.OnTable, row.Table))
	case m.Err != nil || !m.Enveloped && m.DataErr != nil:
		return reject(Malformed, "%v", cmp.Or(m.Err, m.DataErr))
	case m.Enveloped:
		return reject(Unmapped, "no mapping matches type %s from %s%s", text.Quote(m.Type), text.Quote(m.Source), mappings.Hint(mapping.OnType, m.Type))
	}
	return reject(Unmapped, "it is no CloudEvent, and no mapping matches its subject, %s%s", text.Quote(m.Subject), mappings.Hint(mapping.OnSubject, m.Subject))
}

func (p planner) judgeReading(m *message.Message, reading mapping.Reading) {
	if m.Err != nil {
		p.fail(reject(Malformed, "%v", m.Err))
	}
	if reading.Err != nil {
		p.fail(readingVerdict(reading.Err))
	}
	if len(p.event.Sequence) > maxSequenceLength {
		p.fail(reject(TooLarge, "sequence is longer than %d bytes", maxSequenceLength))
	}
	p.blind = errors.Is(reading.Err, mapping.ErrNothing)
}

func readingVerdict(err error) error {
	for _, kind := range []struct {
		err    error
		reason Reason
	}{{wire.ErrMalformed, Malformed}, {expression.ErrMissing, MissingField}, {mapping.ErrShape, InvalidField}, {mapping.ErrNothing, Incomplete}} {
		if errors.Is(err, kind.err) {
			return reject(kind.reason, "%v", err)
		}
	}
	return reject(ExpressionFailed, "%v", err)
}

// failIn is fail for a mistake that a mapping's values make.
func (p planner) failIn(m *mapping.Mapping, err error) bool {
	v, failed := errors.AsType[*verdict](err)
	return failed && p.fail(reject(v.Reason, "mapping %s, %s", text.Quote(m.Name), v.Detail))
}

func (p planner) state(s mapping.Statement) {
	if s.Verb != nil {
		p.stateChange(s)
		return
	}
	kind := p.policy.Type(s.Type)
	resource, readable := Object{Type: s.Type}, !s.Unreadable && !s.Unchanged
	if readable {
		var err error
		if resource.ID, err = p.policy.ID(kind, s.Resource); err != nil {
			readable = !p.failIn(s.Mapping, badID(place{kind: s.ID.Place + " (" + s.ID.Source + ")"}, err))
		}
	}
	if p.about.Resource == "" {
		p.about.Resource, p.about.Type = p.policy.ShowID(resource.ID), s.Type
	}
	switch {
	case s.Key != nil:
		p.stateRow(s, resource, readable)
	case !readable:
		p.blind = p.blind || s.Delete || slices.ContainsFunc(s.Entries, func(e *mapping.Entry) bool { return p.revokes(s.Type, e) })
	case s.Delete:
		p.whole.parts = append(p.whole.parts, p.part(resource, wire.Delete))
	default:
		p.draft(resource).take(p, s)
	}
}

// revokes reports whether an entry is there to take access away.
func (p planner) revokes(kind string, e *mapping.Entry) bool {
	direction := p.policy.Direction(kind, e.Relation)
	return e.Operation == mapping.Remove && direction&zed.Widens != 0 || e.Operation != mapping.Remove && direction&zed.Narrows != 0
}

func (p planner) part(resource Object, verb wire.Verb) *Plan {
	event := p.event
	event.Verb, event.Identity = verb, 0
	return &Plan{event: event, mark: p.mark, id: resource.ID, kind: p.policy.Type(resource.Type), resource: resource}
}

// stateChange hands a conventional event to the convention.
func (p planner) stateChange(s mapping.Statement) {
	verb := wire.Verb(strings.ToLower(s.VerbText))
	for _, known := range []wire.Verb{wire.Create, wire.Update, wire.Delete, wire.Add, wire.Remove} {
		if verb == known+"d" || verb == known+"ed" {
			verb = known
		}
	}
	revoking := verb == wire.Delete || verb == wire.Remove
	if s.Unreadable {
		p.blind = p.blind || revoking || s.VerbText == ""
		return
	}
	event := p.event
	event.Verb, event.Resource, event.Fields, event.Identity = verb, s.Resource, s.Values, 0
	part := p.planChange(event)
	if p.about.Resource == "" {
		p.about.Resource, p.about.Type = part.about.Resource, part.about.Type
	}
	if part.verdict != nil && part.verdict.Status == Skipped {
		return
	} else if part.verdict != nil {
		p.failIn(s.Mapping, part.verdict)
	}
	// A field that could not be had must not pass for one that is cleared, or for a grant with no limit.
	switch incomplete := p.verdict != nil && len(s.Values) < len(s.Fields); {
	case part.kind != nil && (revoking || !incomplete):
		p.blind, p.whole.parts = p.blind || verb == wire.Remove && (part.blind || incomplete), append(p.whole.parts, part)
	case revoking:
		p.blind = true
	}
}

// assemble ends the drafts, and orders the parts.
func (p planner) assemble() {
	w := p.whole
	for _, part := range w.parts {
		if d := p.drafts[part.id]; d != nil && d.Plan == part {
			d.finish(p)
		}
	}
	if len(w.parts) > 0 && p.id == "" {
		p.id = w.parts[0].id
	}
	order := []wire.Verb{wire.Create, wire.Update, wire.Add, wire.Remove, wire.Delete}
	slices.SortStableFunc(w.parts, func(a, b *Plan) int {
		return cmp.Or(slices.Index(order, a.event.Verb)-slices.Index(order, b.event.Verb), min(len(a.linked), 1)-min(len(b.linked), 1))
	})
	if w.stamped == 0 {
		return
	}
	narrowing := p.narrowing(w.parts)
	if len(narrowing) == 0 {
		w.stamped = 0
	} else if slices.EqualFunc(narrowing, w.parts, func(a, b *Plan) bool { return len(a.changes) == len(b.changes) && b.event.Verb != wire.Create }) {
		w.identity, w.stamped = w.stamped, 0
	}
}

// narrowing returns those adds, removes and deletes that can only take access away.
func (t *Translator) narrowing(parts []*Plan) (kept []*Plan) {
	for _, part := range parts {
		if part.event.Verb == wire.Delete {
			if deleteOnlyNarrows(t.policy, part.kind) {
				kept = append(kept, part)
			}
			continue
		}
		var changes []change
		for _, c := range part.changes {
			direction := t.policy.Direction(part.kind.Name, record.RelationOf(c.slot))
			if c.operation == mapping.Remove && direction == zed.Widens || c.operation == mapping.Add && direction == zed.Narrows {
				changes = append(changes, c)
			}
		}
		if changes != nil {
			narrow := *part
			narrow.changes, narrow.event.Verb, narrow.onlyNarrows = changes, wire.Remove, true
			kept = append(kept, &narrow)
		}
	}
	return kept
}

// Explain says how an event is read, for relsync's own packages.
func (t *Translator) Explain(raw Message) attempt.Explanation {
	e := attempt.Explanation{Mappings: []string{}, Steps: []mapping.Step{}, Warnings: []string{}}
	if mappings := t.policy.Mappings(); mappings != nil {
		reading := mappings.Read(wire.Open(raw.Subject, raw.Header, raw.Data), true)
		for _, m := range reading.Matched {
			e.Mappings = append(e.Mappings, m.Name)
		}
		e.Steps = append(e.Steps, reading.Trace...)
	}
	if len(e.Mappings) == 0 && t.policy.Zed() == nil {
		change, _ := wire.Decode(raw.Header, raw.Data)
		if kind, err := t.policy.Resolve(change.Resource); err == nil && change.Verb != wire.Delete {
			e.Warnings = append(e.Warnings, (&Plan{kind: kind, event: Event{Change: change}}).nearMisses()...)
		}
	}
	return e
}
