package planner

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

// Several mappings, and several items of one, may speak of the same resource in one message.
// They are merged into one write, so that their order makes no difference. Where they disagree, the narrower wins.

// draft collects all that a message says of one resource.
type draft struct {
	builder
	groups []*entryGroup
}

// entryGroup is the entries for one relation and one form of subject.
type entryGroup struct {
	relation string
	form     tuple.SubjectType
	set      setState
	mentions []mention
}

// setState says what the group's set entries amount to.
type setState uint8

const (
	noSet setState = iota
	// completeSet names all the subjects, so whoever it does not name is absent.
	completeSet
	// partialSet lacks some that could not be read.
	partialSet
)

// mention is one entry's word on one subject.
type mention struct {
	value     string
	condition tuple.Condition
	operation mapping.Operation
}

func (p *mapped) newBuilder(resource tuple.Object) builder {
	return builder{op.Write{Target: p.targetFor(resource, wire.Update), Verb: wire.Update}}
}

func (p *mapped) addToDraft(s mapping.Statement, resource tuple.Object) {
	d := p.draftFor[resource.ID]
	if d == nil {
		d = &draft{builder: p.newBuilder(resource)}
		p.draftFor[resource.ID] = d
		p.drafts = append(p.drafts, d)
		p.operations = append(p.operations, &d.Write)
	}
	if s.Creating {
		d.Verb = wire.Create
	}
	p.addAttributes(&d.builder, s)
	for _, list := range s.Lists {
		group := d.groupFor(list)
		tuples, complete := p.readList(s, list, d.Resource)
		for _, t := range tuples {
			value := record.SubjectValue(t.Subject, t.SubjectRelation)
			group.mentions = append(group.mentions, mention{value: value, condition: t.Condition, operation: list.Operation})
		}
		switch {
		case list.Operation != mapping.Set:
		case !complete:
			group.set = partialSet
		case group.set == noSet:
			group.set = completeSet
		}
	}
}

func (p *mapped) addAttributes(b *builder, s mapping.Statement) {
	for _, field := range s.Fields {
		if value, given := s.Values[field.Name]; given {
			p.reportIn(s.Mapping, b.addAttribute(field.Name, value))
		}
	}
}

func (d *draft) groupFor(list mapping.List) *entryGroup {
	form := list.Subject.Form()
	for _, group := range d.groups {
		if group.relation == list.Relation && group.form == form {
			return group
		}
	}
	group := &entryGroup{relation: list.Relation, form: form}
	d.groups = append(d.groups, group)
	return group
}

func (p *mapped) finishDraft(d *draft) {
	for _, group := range d.groups {
		d.Changes = append(d.Changes, p.mergeGroup(d, group)...)
	}
	// The plan keeps the draft alive through its write.
	d.groups = nil
	d.finish(p.policy, &p.problems)
}

// mergeGroup returns up to three changes. The add and the remove stand beside the set although
// that implies them, because they can apply when the message is rejected and the set cannot.
func (p *mapped) mergeGroup(d *draft, group *entryGroup) op.Changes {
	direction := p.policy.Direction(d.Type.Name, group.relation)
	slot, sharedForm := d.slotFor(group)
	conditions := map[string]tuple.Condition{}
	set := op.Change{
		Slot:       slot,
		Action:     op.Set,
		Conditions: conditions,
		Form:       sharedForm,
		Partial:    group.set == partialSet && direction != zed.Widens,
	}
	add := op.Change{Slot: slot, Action: op.Add, Conditions: conditions}
	remove := op.Change{Slot: slot, Action: op.Remove}

	for _, mentions := range bySubject(group.mentions) {
		value := mentions[0].value
		switch result, condition := mergeMentions(mentions, group.set, direction); result {
		case conflicting:
			p.report(outcome.Reject(outcome.InvalidField, "the mappings disagree about %s in %s#%s, and neither is the narrower",
				p.policy.ShowID(record.SubjectID(value)), d.Type.Name, group.relation))
			p.hidesRevocation()
		case present:
			set.Values = append(set.Values, value)
			if anyIs(mentions, mapping.Add) {
				add.Values = append(add.Values, value)
			}
			if !condition.IsZero() {
				conditions[value] = condition
			}
		case absent:
			if anyIs(mentions, mapping.Remove) {
				remove.Values = append(remove.Values, value)
			}
		}
	}

	var changes op.Changes
	if group.set != noSet {
		changes = append(changes, set)
	}
	if add.Values != nil {
		changes = append(changes, add)
	}
	if remove.Values != nil {
		changes = append(changes, remove)
	}
	return changes
}

// slotFor returns the slot of a group's subjects. If that holds other forms too, it also returns the group's.
func (d *draft) slotFor(group *entryGroup) (slot, sharedForm string) {
	anyOfForm := tuple.Tuple{
		Resource:        d.Resource,
		Relation:        group.relation,
		Subject:         tuple.Object{Type: group.form.Type},
		SubjectRelation: group.form.Relation,
	}
	if group.form.Wildcard {
		anyOfForm.Subject.ID = names.Any
	}
	place := record.PlaceOf(anyOfForm)
	if place.Slot == group.relation && len(d.Type.Relation(group.relation).Targets) > 1 {
		return place.Slot, record.FormOf(place.Value)
	}
	return place.Slot, ""
}

// bySubject sorts mentions, and cuts them into runs with one value.
func bySubject(mentions []mention) [][]mention {
	slices.SortStableFunc(mentions, func(a, b mention) int { return strings.Compare(a.value, b.value) })
	var runs [][]mention
	for len(mentions) > 0 {
		length := 1
		for length < len(mentions) && mentions[length].value == mentions[0].value {
			length++
		}
		runs = append(runs, mentions[:length])
		mentions = mentions[length:]
	}
	return runs
}

func anyIs(mentions []mention, operation mapping.Operation) bool {
	return slices.ContainsFunc(mentions, func(m mention) bool { return m.operation == operation })
}

// membership is what all the mentions of one subject amount to.
type membership uint8

const (
	absent membership = iota
	present
	// conflicting means that they disagree, and that none of them is the narrowest.
	conflicting
)

func mergeMentions(mentions []mention, set setState, direction zed.Direction) (membership, tuple.Condition) {
	inSet := anyIs(mentions, mapping.Set)
	wantedPresent := inSet || anyIs(mentions, mapping.Add)
	wantedAbsent := anyIs(mentions, mapping.Remove) || set == completeSet && !inSet
	condition, isNarrowest := narrowestCondition(mentions, direction)
	switch {
	case !wantedPresent:
		return absent, tuple.Condition{}
	case !wantedAbsent && isNarrowest:
		return present, condition
	case !wantedAbsent, direction == zed.Both:
		return conflicting, tuple.Condition{}
	case direction == zed.Narrows:
		// For a ban, being there is the narrower.
		return present, condition
	}
	return absent, tuple.Condition{}
}

// narrowestCondition returns the condition that allows least: the tightest on a grant, and the widest on a ban.
// Some conditions cannot be compared, and it then reports that the one it returns is not the narrowest.
func narrowestCondition(mentions []mention, direction zed.Direction) (best tuple.Condition, isNarrowest bool) {
	allowsNoMore := func(a, b tuple.Condition) bool {
		return a == b || direction == zed.Widens && a.Within(b) || direction == zed.Narrows && b.Within(a)
	}
	first := true
	for _, m := range mentions {
		if m.operation != mapping.Remove && (first || allowsNoMore(m.condition, best)) {
			best = m.condition
			first = false
		}
	}
	for _, m := range mentions {
		if m.operation != mapping.Remove && !allowsNoMore(best, m.condition) {
			return best, false
		}
	}
	return best, true
}
