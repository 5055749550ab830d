package importer

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// bytesPerMessage keeps a message well under NATS's limit.
const bytesPerMessage = 48 << 10

// commandMaker finds the commands that give some tuples. It trusts a command only after the engine has
// shown that it gives exactly those tuples and no others.
type commandMaker struct {
	state     *state.State
	policy    *policy.Policy
	namespace string
}

// resourceImport is what becomes of one resource's tuples.
type resourceImport struct {
	commands []eventlog.Command
	skipped  []Skipped
}

// ownerOf returns the resource whose event would make a tuple. For a grant, that is its role or binding.
func (m commandMaker) ownerOf(t tuple.Tuple) string {
	if isRoleOrBinding(m.policy.Type(t.Subject.Type)) && m.isManaged(t) {
		return t.Subject.ID
	}
	return t.Resource.ID
}

func isRoleOrBinding(kind *policy.Type) bool { return kind != nil && kind.Kind != policy.Resource }

func (m commandMaker) isManaged(t tuple.Tuple) bool {
	kind := m.policy.Type(t.Resource.Type)
	if kind == nil {
		return false
	}
	relation := kind.Relation(t.Relation)
	return relation != nil && relation.Managed
}

// isDerived reports whether a tuple follows from the fields of its owner, and so cannot be added alone.
func (m commandMaker) isDerived(owner *policy.Type, t tuple.Tuple) bool {
	if !isRoleOrBinding(owner) {
		return false
	}
	return m.isManaged(t) || owner.Kind != policy.RoleV1 && t.Relation != names.Subject
}

func (m commandMaker) forResource(id string, tuples []tuple.Tuple) (resourceImport, error) {
	var result resourceImport
	var derived, members []tuple.Tuple
	kind, _ := m.policy.Resolve(id)
	for _, t := range tuples {
		if m.isDerived(kind, t) {
			derived = append(derived, t)
			continue
		}
		alone := []tuple.Tuple{t}
		skipped, err := m.try(m.addCommand(id, alone), alone)
		if err != nil {
			return resourceImport{}, err
		}
		result.skipped = append(result.skipped, skipped...)
		if len(skipped) == 0 {
			members = append(members, t)
		}
	}

	if len(derived) > 0 {
		command, err := m.fieldsCommand(kind, id, derived)
		if err != nil {
			return resourceImport{}, err
		}
		skipped, err := m.try(command, derived)
		if err != nil {
			return resourceImport{}, err
		}
		result.skipped = append(result.skipped, skipped...)
		if len(skipped) == 0 {
			result.commands = append(result.commands, command)
		}
	}

	for len(members) > 0 {
		count := fitInMessage(members)
		result.commands = append(result.commands, m.addCommand(id, members[:count]))
		members = members[count:]
	}
	return result, nil
}

// fitInMessage returns how many of the first tuples go in one message. It counts each text twice, to
// allow for JSON's escapes.
func fitInMessage(tuples []tuple.Tuple) int {
	const punctuation = 16
	count, size := 0, 0
	for count < len(tuples) && size < bytesPerMessage {
		t := tuples[count]
		size += 2*(len(t.Subject.ID)+len(t.Subject.Type)+len(t.Condition.Encode())) + punctuation
		count++
	}
	return count
}

func (m commandMaker) command(verb wire.Verb, id string) eventlog.Command {
	return eventlog.Command{Verb: verb, Resource: id, AsOf: m.state.At.Sequence}
}

// addCommand returns the command that adds some members to a resource's relations.
func (m commandMaker) addCommand(id string, tuples []tuple.Tuple) eventlog.Command {
	command := m.command(wire.Add, id)
	if relations, byConvention := m.policy.ConventionRelations(tuples); byConvention {
		command.Relations = relations
		return command
	}
	command.Correction = &correction.Correction{}
	for _, t := range tuples {
		place := record.PlaceOf(t)
		command.Correction.Put(op.Add, place.Slot, place.Value, t.Condition)
	}
	return command
}

// fieldsCommand works back from the derived tuples of a role or a binding to its fields.
func (m commandMaker) fieldsCommand(kind *policy.Type, id string, tuples []tuple.Tuple) (eventlog.Command, error) {
	stored, err := m.state.Records(id)
	if err != nil {
		return eventlog.Command{}, err
	}
	known, err := engine.DetailsOf(stored[0])
	if err != nil {
		return eventlog.Command{}, err
	}
	command := m.command(wire.Update, id)
	lists := map[string][]string{}
	for _, t := range tuples {
		if action, grantsAction := strings.CutSuffix(t.Relation, names.ActionSuffix); grantsAction {
			// The field replaces the role's actions, so it must name those that it has already.
			lists["actions"] = append(lists["actions"], known.Actions...)
			lists["actions"] = append(lists["actions"], action)
		}
		switch {
		case t.Subject.ID == id:
			lists["resource_id"] = append(lists["resource_id"], t.Resource.ID)
			setConditionFields(&command, kind, t.Condition)
		case t.Relation == names.Owner:
			lists["resource_id"] = append(lists["resource_id"], t.Subject.ID)
		case t.Relation == names.Role:
			lists["role_id"] = append(lists["role_id"], t.Subject.ID)
		}
	}
	for name, values := range lists {
		slices.Sort(values)
		eventlog.SetField(&command, name, slices.Compact(values))
	}
	return command, nil
}

func setConditionFields(command *eventlog.Command, kind *policy.Type, condition tuple.Condition) {
	if kind.Kind == policy.Binding {
		eventlog.SetField(command, "specifiers", condition.Specifiers.Map())
	}
	if !condition.Expiry.IsZero() {
		eventlog.SetField(command, "expires_at", condition.Expiry.Format(time.RFC3339Nano))
	}
}

// try runs a command through the engine. Unless it gives exactly these tuples, they are all skipped.
func (m commandMaker) try(command eventlog.Command, tuples []tuple.Tuple) ([]Skipped, error) {
	plan := planner.Plan(m.policy, command.Event(planner.Imported))
	effect, err := engine.Apply(m.state, plan)
	if err != nil || addsExactly(effect.Updates, tuples) {
		return nil, err
	}
	why := cmp.Or(effect.Outcome.Detail, "no event gives exactly this, so importing it would change access")
	if slices.ContainsFunc(tuples, func(t tuple.Tuple) bool { return !m.policy.EventsCanCarry(t) }) {
		why = "events cannot carry another writer's caveat or expiry"
	}
	skipped := make([]Skipped, len(tuples))
	for i, t := range tuples {
		skipped[i] = Skipped{Tuple: t.Text(m.namespace), Why: why}
	}
	return skipped, nil
}

func addsExactly(updates []tuple.Update, tuples []tuple.Tuple) bool {
	for _, update := range updates {
		if update.Delete || !slices.Contains(tuples, update.Tuple) {
			return false
		}
	}
	return len(updates) == len(tuples)
}
