package translator

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

const maxActorLength = 1024

// Plan is an event that has been checked against the policy. It keeps nothing
// of the payload that the policy does not use.
type Plan struct {
	event Event
	mark  record.Sequence
	// id is the resource's ID if that is well formed, and kind its type if the policy has it and the verb is known.
	id       string
	kind     *policy.Type
	resource Object
	// changes are sorted by slot. Of a rejected event, they are the parts that the policy can hold.
	changes []change
	// linked lists the IDs whose records the changes concern.
	linked []string
	// sameCaveat and sameExpiry are what an add says that its binding already carries.
	sameCaveat Caveat
	sameExpiry string
	// verdict is the first thing wrong, and misshapen the first that is no matter of what the policy has.
	verdict, misshapen *verdict
	// unread marks an event that was not read whole, and blind one with a part that names nothing.
	unread, blind bool
	about         attempt.About

	// whole is set for a message that mappings read. Its parts are then a plan for each resource, and id is the first one's.
	whole *whole
	// unplaced is the identity of a rejected message that has no record of its own to be remembered in.
	unplaced uint64
	// onlyNarrows marks the part of a message that applies though the rest does not.
	onlyNarrows bool
	// byRow marks the delete of a resource whose row has gone.
	byRow bool
}

// change is what an event says about one slot.
type change struct {
	slot string
	// operation is left to the verb, unless a mapping or a correction gives it.
	operation mapping.Operation
	values    []string
	caveats   map[string]string
	// retired are what a remove names and the policy may once have had: actions, or the IDs of subjects.
	retired []string
	list    bool
	// form limits a set to some of the slot's subjects.
	form string
	// doubtful marks a set of which not all could be read, where leaving a subject out can grant.
	doubtful bool
}

// Plan checks an event against the policy. It needs no state.
func (t *Translator) Plan(event Event) *Plan {
	raw, mappings := event.Message, t.policy.Mappings()
	if event.Message = nil; raw == nil {
		return t.planChange(event)
	}
	var opened *message.Message
	var reading mapping.Reading
	if mappings != nil {
		opened = wire.Open(raw.Subject, raw.Header, raw.Data)
		reading = mappings.Read(opened, false)
	}
	if t.policy.Zed() == nil {
		event.Change, event.Err = wire.Decode(raw.Header, raw.Data)
	}
	if t.policy.Zed() != nil || reading.Matched != nil || reading.Row != nil {
		return t.planMapped(event, opened, reading)
	}
	p := t.planChange(event)
	if v := p.verdict; v != nil && slices.Contains([]Reason{UnknownVerb, UnknownPrefix, InvalidID}, v.Reason) {
		v.Detail += "; mappings can read events of any other shape"
	}
	// A mapping may read its copies one day.
	if p.verdict != nil && p.verdict.Status == Rejected && (p.id == "" || p.event.Identity == 0) {
		p.unplaced = wire.Open(raw.Subject, raw.Header, raw.Data).Identity
	}
	return p
}

func (t *Translator) planChange(event Event) *Plan {
	if c := event.Correction; c != nil && c.Table != "" {
		return t.planExported(event)
	}
	p := &Plan{event: event, mark: record.NewSequence(text.Unescape(event.Source), event.Sequence)}
	t.plan(p)
	p.about = attempt.About{Verb: string(event.Verb), TraceParent: event.TraceParent, Resource: t.policy.ShowID(p.event.Resource)}
	if kind, err := t.policy.Resolve(p.event.Resource); err == nil {
		p.about.Type = kind.Name
	} else {
		p.about.Type, _, _ = strings.Cut(event.Resource, map[bool]string{false: ":", true: "-"}[t.policy.Zed() == nil])
	}
	p.event.Change = wire.Change{Verb: event.Verb, Time: event.Time, Fingerprint: event.Fingerprint, Identity: cmp.Or(event.Identity, event.Fingerprint)}
	if len(event.Actor) <= maxActorLength {
		p.event.Actor = event.Actor
	}
	p.event.Relations, p.event.Err, p.event.Correction = nil, nil, nil
	return p
}

// About describes the event, for relsync's own packages.
func (p *Plan) About() attempt.About { return p.about }

// Record returns the ID of the record in whose history the event stands, if it has one. It is for relsync's own packages.
func (p *Plan) Record() string { return p.id }

// fail notes what is wrong, if anything. Planning goes on, to find what the policy can hold of the rest.
func (p *Plan) fail(err error) (failed bool) {
	v, failed := errors.AsType[*verdict](err)
	if p.verdict = cmp.Or(p.verdict, v); failed && !slices.Contains([]Reason{UnknownPrefix, UnknownAction, UnknownRelation, UnknownSpecifier, InvalidSubject}, v.Reason) {
		p.misshapen = cmp.Or(p.misshapen, v)
	}
	return failed
}

// salvageable reports whether the changes of a rejected event are known to be what its producer meant.
func (p *Plan) salvageable() bool { return p.kind != nil && !p.unread }

// Outcome returns the event's outcome, if the policy alone decides it.
func (p *Plan) Outcome() (outcome Outcome, decided bool) {
	if p.verdict == nil {
		return Outcome{}, false
	}
	return Outcome(*p.verdict), true
}

// Size returns roughly how many bytes the plan holds.
func (p *Plan) Size() int {
	size := 512
	if p.whole != nil {
		size += p.whole.size()
	}
	for _, c := range p.changes {
		for _, value := range c.values {
			size += len(value) + len(c.caveats[value]) + 32
		}
	}
	return size
}

// Needs returns IDs whose records Apply will ask for, so that they can be
// fetched for many events at once.
func (p *Plan) Needs() []string {
	switch {
	case p.whole != nil:
		return p.whole.needs()
	case p.unplaced != 0:
		return slices.DeleteFunc([]string{p.id, rejectedRecord}, func(id string) bool { return id == "" })
	case p.id == "":
		return nil
	}
	return append([]string{p.id}, p.linked...)
}

// MayRead reports whether Apply may ask for tuples, or for more records, given the first that it needs.
func (p *Plan) MayRead(stored Record) bool {
	if w := p.whole; w != nil && w.row != nil {
		return len(stored) > 0
	} else if w != nil {
		return len(w.parts) > 1 || len(w.parts) == 1 && w.parts[0].MayRead(stored)
	}
	if p.kind == nil || p.event.Verb == wire.Create && len(stored) == 0 {
		return false
	}
	return p.event.Verb == wire.Delete || p.kind.Kind != policy.Resource ||
		slices.ContainsFunc(p.changes, func(c change) bool { return c.operation == mapping.Set })
}

func (p *Plan) replaces() bool { return p.event.Verb == wire.Create || p.event.Verb == wire.Update }

func (t *Translator) plan(p *Plan) {
	event := &p.event
	known := slices.Contains([]wire.Verb{wire.Create, wire.Update, wire.Delete, wire.Add, wire.Remove}, event.Verb)
	if p.isTyped() {
		event.Resource, _, _ = t.policy.ParseID(event.Resource)
	}
	switch p.unread = event.Err != nil; {
	case t.policy.Ignores(event.Resource):
		p.fail(skip(Ignored, "the policy ignores this prefix"))
		return
	case errors.Is(event.Err, wire.ErrUnknownVerb):
		p.fail(reject(UnknownVerb, "%v", event.Err))
	case event.Err != nil:
		p.fail(reject(Malformed, "%v", event.Err))
	case !known:
		p.fail(reject(UnknownVerb, "unknown verb %s", text.Quote(string(event.Verb))))
	}
	kind, err := t.resolve(place{kind: "resource"}, event.Resource)
	if v, failed := errors.AsType[*verdict](err); !failed || v.Reason == UnknownPrefix {
		p.id = event.Resource
	}
	if p.fail(err) || !known {
		return
	}
	if p.kind, p.resource = kind, (Object{kind.Name, event.Resource}); event.Verb == wire.Delete {
		return
	}
	if event.Correction != nil {
		t.planCorrection(p)
		return
	}
	for _, field := range slices.Sorted(maps.Keys(event.Fields)) {
		p.fail(t.planField(p, field, event.Fields[field]))
	}
	for _, relation := range slices.Sorted(maps.Keys(event.Relations)) {
		p.fail(t.planRelation(p, relation, event.Relations[relation]))
	}
	p.checkSaysEnough()
	if p.replaces() && p.kind.ReplaceOnUpdate && event.Origin == Published && event.DataRef == "" && !p.unread {
		p.clearUnnamed()
	}
	p.finish(t.policy)
}

// isTyped reports whether the IDs are as a caller wrote them, and so may be plain or start with their type.
func (p *Plan) isTyped() bool { return p.event.Origin == Requested || p.event.Origin == Guarded }

// place is where in an event a value stands. It becomes text only for an error.
type place struct{ kind, name string }

func (p place) String() string {
	if p.name == "" {
		return p.kind
	}
	return p.kind + " " + text.Quote(p.name)
}

func (t *Translator) resolve(what place, id string) (*policy.Type, error) {
	kind, err := t.policy.Resolve(id)
	if err != nil {
		return nil, badID(what, err)
	}
	return kind, nil
}

func badID(what place, err error) error {
	if errors.Is(err, policy.ErrUnknownPrefix) {
		return reject(UnknownPrefix, "%s: %v", what, err)
	}
	return reject(InvalidID, "%s: %v", what, err)
}

func (t *Translator) planField(p *Plan, field string, value json.RawMessage) error {
	p.fail(p.planAttribute(field, value))
	if p.kind.Kind != policy.Resource {
		if taken, err := t.planRoleField(p, field, value); taken {
			return err
		}
	}
	relation := p.kind.RelationFor(field)
	if relation == nil {
		return nil
	}
	ids, err := stringList(field, value)
	t.planSubjects(p, place{"field", field}, relation, ids)
	return err
}

func (t *Translator) planRelation(p *Plan, name string, ids []string) error {
	relation := p.kind.Relation(name)
	switch {
	case relation == nil:
		var known []string
		for _, r := range p.kind.Relations {
			known = append(known, r.Name)
		}
		return reject(UnknownRelation, "%s has no relation %s%s", p.kind.Name, text.Quote(name), text.Hint(name, known))
	case relation.Managed, p.kind.Kind > policy.RoleV1 && name != names.Subject:
		return reject(UnknownRelation, "roles and bindings manage %s#%s, so it cannot be written directly", p.kind.Name, name)
	}
	if t.policy.Zed() == nil {
		t.planSubjects(p, place{"relation", name}, relation, ids)
		return nil
	}
	for _, written := range ids {
		p.fail(t.planOwnSubject(p, relation, written))
	}
	return nil
}

// planOwnSubject is for a request under a .zed schema, which says each subject's form.
func (t *Translator) planOwnSubject(p *Plan, relation *policy.Relation, written string) error {
	where := place{"relation", relation.Name}
	id, kind, subjectRelation, err := t.policy.ParseSubject(written)
	if err != nil {
		return badID(where, err)
	}
	tuple := Tuple{Resource: p.resource, Relation: relation.Name, Subject: Object{kind.Name, id}, SubjectRelation: subjectRelation}
	if !tuple.HeldBy(t.policy) && (p.event.Verb != wire.Remove || !slices.Contains(relation.Targets, policy.Target{Type: kind.Name, Relation: subjectRelation})) {
		return reject(InvalidSubject, "%s: %s#%s does not allow %s", where, p.kind.Name, relation.Name, tuple.Form(""))
	}
	at := PlaceOf(tuple)
	p.name(at.Slot, at.Value)
	return nil
}

func (t *Translator) planSubjects(p *Plan, where place, relation *policy.Relation, ids []string) {
	c := p.name(relation.Name)
	for _, id := range ids {
		if p.isTyped() {
			id, _, _ = t.policy.ParseID(id)
		}
		kind, err := t.resolve(where, id)
		if v, failed := errors.AsType[*verdict](err); failed && v.Reason == UnknownPrefix && p.event.Verb == wire.Remove {
			c.retired = append(c.retired, id)
		}
		if p.fail(err) {
			continue
		}
		switch target, allowed := relation.Target(kind.Name); {
		case !allowed:
			p.fail(reject(InvalidSubject, "%s: %s is a %s, and %s#%s allows only %s", where, id, kind.Name, p.kind.Name, relation.Name, targetNames(relation)))
			if p.event.Verb == wire.Remove {
				c.retired = append(c.retired, id)
			}
		case id == p.id && relation.Traversed && p.event.Verb != wire.Remove:
			p.fail(reject(SelfParent, "%s: %s cannot be its own %s", where, id, relation.Name))
		default:
			c.values = append(c.values, subjectValue(Object{kind.Name, id}, target.Relation))
		}
	}
}

func targetNames(relation *policy.Relation) string {
	var types []string
	for _, target := range relation.Targets {
		if target.Wildcard {
			target.Type += ":*"
		}
		types = append(types, target.Type)
	}
	return strings.Join(slices.Compact(types), ", ")
}

// name says that the event speaks of a slot. Several fields for one slot add up.
func (p *Plan) name(slotName string, values ...string) *change {
	i, found := slices.BinarySearchFunc(p.changes, slotName, func(c change, name string) int { return strings.Compare(c.slot, name) })
	if !found {
		p.changes = slices.Insert(p.changes, i, change{slot: slotName})
	}
	p.changes[i].values = append(p.changes[i].values, values...)
	return &p.changes[i]
}

// named returns what the event says of a slot, or nil.
func (p *Plan) named(slotName string) *change {
	if i := slices.IndexFunc(p.changes, func(c change) bool { return c.slot == slotName }); i >= 0 {
		return &p.changes[i]
	}
	return nil
}

func (p *Plan) clearUnnamed() {
	for _, relation := range p.kind.Relations {
		if !relation.Managed && (p.kind.Kind != policy.RoleV2 || relation.Name != names.Owner) {
			p.name(relation.Name)
		}
	}
	for _, attribute := range p.kind.Attributes {
		p.name(record.AttributePrefix + attribute)
	}
}

func (p *Plan) finish(rules *policy.Policy) {
	for i := range p.changes {
		c := &p.changes[i]
		if c.values = sortedSet(c.values); c.operation == "" && p.replaces() {
			c.operation = mapping.Set
		} else if c.operation == "" {
			c.operation = mapping.Operation(p.event.Verb)
		}
		if len(c.values) > 1 && isSingle(p.kind, c.slot) {
			p.fail(reject(InvalidField, "a %s has one %s, and the event gives %d", p.kind.Name, describeSlot(p.kind, c.slot), len(c.values)))
			c.values = nil
		}
		for _, value := range c.values {
			if isLinked(rules, c.slot, value) || rules.Zed() != nil && record.IsRelation(c.slot) && hasTrail(rules, value) {
				p.linked = append(p.linked, record.SubjectID(value))
			}
		}
	}
}

// stringList reads a string or a list of strings. Null, "" and [] are empty.
func stringList(field string, value json.RawMessage) ([]string, error) {
	var list []string
	var err error
	if len(value) > 1 && value[0] == '"' {
		list = []string{text.Unquote(value)}
	} else {
		err = json.Unmarshal(value, &list)
	}
	if err != nil {
		// What can be read of a mixed list still counts, in a remove.
		err = reject(InvalidField, "field %s must be a string or a list of strings, not %s", text.Quote(field), text.Printable(text.Cut(string(value), 120)))
	}
	return slices.DeleteFunc(list, func(s string) bool { return s == "" }), err
}
