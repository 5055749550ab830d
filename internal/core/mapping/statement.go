package mapping

import (
	"encoding/json"

	"github.com/relsync/relsync/internal/core/expression"
)

// scope is what a statement inherits from its mapping's when and each.
type scope struct {
	// when is OK or Unchanged.
	when Status
	// lacksItem says that the mapping's each has yielded no item, and each is that one's status.
	lacksItem bool
	each      Status
}

func (s scope) canEvaluate(e *expression.Expression) bool {
	return !s.lacksItem || !e.Reads(expression.Item)
}

// stateOf combines the status of what names the resource with that of the mapping's when.
func stateOf(resource, when Status) State {
	switch {
	case resource == Failed:
		return Unreadable
	case resource == Unchanged:
		return ResourceUnchanged
	case when == Unchanged:
		return AppliesAsBefore
	}
	return Applies
}

// readStatement adds what the current mapping says about one resource.
func (r *reader) readStatement(in scope) {
	m := r.mapping
	id, status := r.text(m.ID)
	s := Statement{Mapping: m, State: stateOf(status, in.when), Resource: id}
	if m.Verb != nil {
		s.VerbText, status = r.text(m.Verb)
		if status != OK {
			s.State = Unreadable
		}
	}
	if m.Creates != nil && in.canEvaluate(m.Creates) {
		s.Creating = r.ask(m.Creates) == answerYes
	}
	s.Lists = r.readLists(in)
	s.Values = r.readFields(in)
	r.add(s)
}

func (r *reader) readLists(in scope) []List {
	var lists []List
	for _, entry := range r.mapping.Entries {
		if in.lacksItem && entry.readsItem() {
			// The entry names nobody, and that is only as certain as the each was.
			lists = append(lists, List{Entry: entry, IDsStatus: in.each, ConditionStatus: in.each})
			continue
		}
		if list, stated := r.readList(entry, in.when); stated {
			lists = append(lists, list)
		}
	}
	return lists
}

// readFields returns nil if no field has a value.
func (r *reader) readFields(in scope) map[string]json.RawMessage {
	var values map[string]json.RawMessage
	for _, field := range r.mapping.Fields {
		if !in.canEvaluate(field.Value) {
			continue
		}
		value, status := r.evaluate(field.Value)
		if status != OK || value.Absent() {
			continue
		}
		data, err := value.JSON()
		if r.checkShape(field.Value, err) != OK {
			continue
		}
		if values == nil {
			values = map[string]json.RawMessage{}
		}
		values[field.Name] = data
	}
	return values
}
