package translator

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
)

const maxActorLength = 1024

// Plan is an event that has been checked against the policy. It keeps nothing
// of the payload that the policy does not use.
type Plan struct {
	event    Event
	mark     mark
	kind     *policy.Type
	resource Object
	changes  []change // sorted by slot
	// sameCaveat is what an add says that its binding already carries.
	sameCaveat Caveat
	verdict    *verdict
}

// change is what an event says about one slot.
type change struct {
	slot   string
	values []string
	list   bool
}

// Plan checks an event against the policy. It needs no state.
func (t *Translator) Plan(event Event) *Plan {
	p := &Plan{event: event}
	if event.Sequence != "" {
		p.mark = mark{hash(event.Source), event.Sequence}
	}
	if err := t.plan(p); err != nil {
		p.verdict, _ = errors.AsType[*verdict](err)
		p.changes = nil
	}
	p.event.Change = events.Change{Verb: event.Verb, Time: event.Time, Fingerprint: event.Fingerprint}
	if len(event.Actor) <= maxActorLength {
		p.event.Actor = event.Actor
	}
	p.event.Relations, p.event.Err = nil, nil
	return p
}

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
	for _, c := range p.changes {
		for _, value := range c.values {
			size += len(value) + 16
		}
	}
	return size
}

// Needs returns IDs whose records Apply will ask for, so that they can be
// fetched for many events at once.
func (p *Plan) Needs() []string {
	if p.verdict != nil {
		return nil
	}
	ids := []string{p.resource.ID}
	for _, c := range p.changes {
		if c.slot == homeSlot && len(c.values) > 0 {
			home, _ := parseSubject(c.values[0])
			ids = append(ids, home.ID)
		}
	}
	return ids
}

// MayRead reports whether Apply may ask for tuples, given the resource's record.
func (p *Plan) MayRead(stored Record) bool {
	if p.verdict != nil || p.event.Verb == events.Create && stored == nil {
		return false
	}
	return p.event.Verb == events.Delete || p.kind.Kind != policy.Resource || p.replaces() && len(p.changes) > 0
}

func (p *Plan) replaces() bool { return p.event.Verb == events.Create || p.event.Verb == events.Update }

func (t *Translator) plan(p *Plan) error {
	event := &p.event
	switch {
	case t.policy.Ignores(event.Resource):
		return skip(Ignored, "the policy ignores this prefix")
	case errors.Is(event.Err, events.ErrUnknownVerb):
		return reject(UnknownVerb, "%v", event.Err)
	case event.Err != nil:
		return reject(Malformed, "%v", event.Err)
	case !slices.Contains([]events.Verb{events.Create, events.Update, events.Delete, events.Add, events.Remove}, event.Verb):
		return reject(UnknownVerb, "unknown verb %s", text.Quote(string(event.Verb)))
	}
	var err error
	if p.kind, err = t.resolve(place{kind: "resource"}, event.Resource); err != nil {
		return err
	}
	p.resource = Object{p.kind.Name, event.Resource}
	if event.Verb == events.Delete {
		return nil
	}
	for _, field := range slices.Sorted(maps.Keys(event.Fields)) {
		if err := t.planField(p, field, event.Fields[field]); err != nil {
			return err
		}
	}
	for _, relation := range slices.Sorted(maps.Keys(event.Relations)) {
		if err := t.planRelation(p, relation, event.Relations[relation]); err != nil {
			return err
		}
	}
	if p.replaces() && p.kind.ReplaceOnUpdate && event.Origin == Published {
		p.clearUnnamed()
	}
	return p.finish()
}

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
	switch {
	case errors.Is(err, policy.ErrUnknownPrefix):
		return nil, reject(UnknownPrefix, "%s: %v", what, err)
	case err != nil:
		return nil, reject(InvalidID, "%s: %v", what, err)
	}
	return kind, nil
}

func (t *Translator) planField(p *Plan, field string, value json.RawMessage) error {
	if err := p.planAttribute(field, value); err != nil {
		return err
	}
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
	if err != nil {
		return err
	}
	return t.planSubjects(p, place{"field", field}, relation, ids)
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
	return t.planSubjects(p, place{"relation", name}, relation, ids)
}

func (t *Translator) planSubjects(p *Plan, where place, relation *policy.Relation, ids []string) error {
	values := make([]string, len(ids))
	for i, id := range ids {
		kind, err := t.resolve(where, id)
		if err != nil {
			return err
		}
		target, allowed := relation.Target(kind.Name)
		if !allowed {
			return reject(InvalidSubject, "%s: %s is a %s, and %s#%s allows only %s", where, id, kind.Name, p.kind.Name, relation.Name, targetNames(relation))
		}
		if id == p.resource.ID && relation.Traversed && p.event.Verb != events.Remove {
			return reject(SelfParent, "%s: %s cannot be its own %s", where, id, relation.Name)
		}
		values[i] = subjectValue(Object{kind.Name, id}, target.Relation)
	}
	p.name(relation.Name, values...)
	return nil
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
		p.name(attributePrefix + attribute)
	}
}

func (p *Plan) finish() error {
	for i := range p.changes {
		c := &p.changes[i]
		c.values = sortedSet(c.values)
		if len(c.values) > 1 && isSingle(p.kind, c.slot) {
			return reject(InvalidField, "a %s has one %s, and the event gives %d", p.kind.Name, describeSlot(p.kind, c.slot), len(c.values))
		}
	}
	return nil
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
		return nil, reject(InvalidField, "field %s must be a string or a list of strings, not %s", text.Quote(field), text.Quote(string(value)))
	}
	return slices.DeleteFunc(list, func(s string) bool { return s == "" }), nil
}
