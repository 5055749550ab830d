package abac

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// entity is what an attribute belongs to.
type entity int

const (
	actorEntity entity = iota
	resourceEntity
	actionEntity
	contextEntity
	entities
)

func (e entity) String() string { return [...]string{"actor", "resource", "action", "context"}[e] }

// Attributes that relsync supplies.
const (
	LRN = "lrn"
	Now = "now"
)

// symbols numbers the attributes that the rules name, so that a rule reads one by index.
type symbols map[string]int

func (s symbols) values(attributes Attributes) []value {
	values := make([]value, len(s))
	for name, raw := range attributes {
		if i, named := s[name]; named {
			values[i] = parseValue(raw)
		}
	}
	return values
}

func (s symbols) supply(values []value, name, text string) {
	if i, named := s[name]; named && values[i].kind == missing {
		values[i] = stringValue(text)
	}
}

// endingState is where the resource's ending state stands, after the entities.
const endingState = entities

// environment is one decision in progress.
type environment struct {
	subject string
	values  [entities + 1][]value
	// problem is the first attribute that could not be used.
	problem string
}

func (r *Rules) newEnvironment(request Request, action *action) *environment {
	ending := Attributes{}
	maps.Copy(ending, request.Initial)
	maps.Copy(ending, request.Ending)
	if request.Initial == nil {
		request.Initial = ending
	}
	ofAction := action.values
	if len(request.ActionAttrs) > 0 {
		ofAction = maps.Clone(request.ActionAttrs)
		maps.Copy(ofAction, action.values)
	}
	resource := r.names[resourceEntity]
	e := &environment{subject: request.Subject, values: [...][]value{
		r.names[actorEntity].values(request.Actor), resource.values(request.Initial),
		r.names[actionEntity].values(ofAction), r.names[contextEntity].values(request.Context), resource.values(ending),
	}}
	resource.supply(e.values[resourceEntity], LRN, request.Resource)
	resource.supply(e.values[endingState], LRN, request.Resource)
	r.names[contextEntity].supply(e.values[contextEntity], Now, request.Now.Format(time.RFC3339Nano))
	return e
}

func (e *environment) fail(format string, args ...any) bool {
	if e.problem == "" {
		e.problem = fmt.Sprintf(format, args...)
	}
	return false
}

// labeller is one entry of an ActorPolicy or a ResourcePolicy.
type labeller struct {
	policy     string
	selects    condition
	statements []statement
}

type statement struct {
	name   string
	index  int
	assign bool
	value  value
}

// labelAll labels the actor and both states, each from the attributes as they
// came, so that no selector sees another's result. It returns the policy that failed, if any.
func (e *environment) labelAll(actors, resources []labeller) (failed string) {
	actor, failed := e.label(actors, e.values[actorEntity])
	if failed != "" {
		return failed
	}
	var states [2][]value
	for i, state := range [][]value{e.values[resourceEntity], e.values[endingState]} {
		e.values[resourceEntity] = state
		if states[i], failed = e.label(resources, state); failed != "" {
			return failed
		}
	}
	e.values[actorEntity], e.values[resourceEntity], e.values[endingState] = actor, states[0], states[1]
	return ""
}

// label applies assigns and then adds, so that the order of files cannot matter.
func (e *environment) label(labellers []labeller, given []value) (labelled []value, failed string) {
	var selected []*labeller
	for i := range labellers {
		if labellers[i].selects(e) {
			selected = append(selected, &labellers[i])
		}
		if e.problem != "" {
			return nil, labellers[i].policy
		}
	}
	labelled = slices.Clone(given)
	assignedBy := make([]string, len(given))
	for _, assigning := range []bool{true, false} {
		for _, l := range selected {
			for _, s := range l.statements {
				switch current := &labelled[s.index]; {
				case s.assign != assigning:
				case s.assign && assignedBy[s.index] != "" && !current.equal(&s.value):
					e.fail("its assign of %q conflicts with one in policy %s", s.name, assignedBy[s.index])
				case s.assign:
					*current, assignedBy[s.index] = s.value, l.policy
				case !isSetLike(current.kind):
					e.fail("it adds to attribute %q, which is %s", s.name, current.kind)
				default:
					*current = setValue(slices.Concat(current.set, s.value.set))
				}
			}
			if e.problem != "" {
				return nil, l.policy
			}
		}
	}
	return labelled, ""
}

// isSetLike says what may stand for a set: nothing is the empty set, and a string a set of one.
func isSetLike(k kind) bool { return k == setKind || k == stringKind || k == missing || k == dynamic }
