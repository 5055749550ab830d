package mapping

import (
	"fmt"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/message"
)

// Read evaluates every mapping that matches a message.
func (s *Mappings) Read(m *message.Message) Reading {
	return newReader(m, s.match(m)).read()
}

// Explain is like Read, and also fills in the Trace.
func (s *Mappings) Explain(m *message.Message) Reading {
	r := newReader(m, s.match(m))
	r.tracing = true
	return r.read()
}

// ReadTable is like Read for a row that came in no message, so only its table is matched.
func (s *Mappings) ReadTable(row *message.Row) Reading {
	return newReader(&message.Message{}, Reading{Row: row, Matched: s.OfTable(row.Table)}).read()
}

// match starts a reading, with its Row and Matched.
func (s *Mappings) match(m *message.Message) Reading {
	var row *message.Row
	if s.Matches(OnTable) {
		row = m.Row()
	}
	values := partValues{OnType: m.Type, OnSubject: m.Subject, OnSource: m.Source}
	if row != nil && row.Operation != message.Noise {
		values[OnTable] = row.Table
	}
	return Reading{Row: row, Matched: s.matching(values)}
}

// reader builds the reading of one message.
type reader struct {
	reading   Reading
	variables expression.Variables
	tracing   bool
	// mapping is the one that is being evaluated.
	mapping *Mapping
	// removeIDs sums up the remove entries that apply. If the id of every one is absent, a field has
	// probably been renamed, and skipping the message would lose a revocation in silence.
	removeIDs idPresence
}

func newReader(m *message.Message, start Reading) *reader {
	r := &reader{reading: start, variables: expression.Variables{Message: m}}
	if start.Row != nil {
		r.variables.SetRow(start.Row.Values)
	}
	return r
}

func (r *reader) read() Reading {
	for _, m := range r.reading.Matched {
		if m.Ignore {
			continue
		}
		r.mapping = m
		switch {
		case m.isOfRows():
			r.readRow()
		case len(m.Match[OnTable]) > 0 && endsRows(r.reading.Row.Operation):
			// This mapping reads rows as events, and the columns of a deleted row may be filler.
		default:
			r.readMapping()
		}
	}
	if r.removeIDs == idAbsent && r.reading.Err == nil {
		r.reading.Err = fmt.Errorf("%w: the id of each remove entry is absent, in %s", ErrNothing, r.reading.Names())
	}
	return r.reading
}

func endsRows(operation message.Operation) bool {
	return operation == message.Delete || operation == message.Truncate
}

// idPresence says whether an entry's id is in the message. Of several entries, the highest counts.
type idPresence int

const (
	noEntry idPresence = iota
	idAbsent
	idPresent
)

func (r *reader) noteID(operation Operation, presence idPresence) {
	if operation == Remove {
		r.removeIDs = max(r.removeIDs, presence)
	}
}

// readMapping adds the statements of the current mapping.
func (r *reader) readMapping() {
	m := r.mapping
	// A when that reads item is left to readEach.
	when := OK
	if !m.When.Reads(expression.Item) {
		var applies bool
		when, applies = r.mappingApplies()
		if !applies {
			return
		}
		r.reading.Active = true
	}
	// The first mapping that gives one of these decides it.
	if r.reading.EventID == "" {
		r.reading.EventID = r.optionalText(m.EventID)
	}
	if r.reading.Sequence == "" {
		r.reading.Sequence = r.optionalText(m.Sequence)
	}
	if m.Each == nil {
		r.readStatement(scope{when: when})
	} else {
		r.readEach(when)
	}
}

// mappingApplies evaluates the mapping's when. If it applies, the status is OK or Unchanged.
func (r *reader) mappingApplies() (when Status, applies bool) {
	switch r.ask(r.mapping.When) {
	case answerYes:
		return OK, true
	case answerUnchanged:
		return Unchanged, true
	case answerFailed:
		r.add(Statement{Mapping: r.mapping, State: Unreadable})
		return Failed, false
	}
	return OK, false
}

// readEach adds a statement for every item of the mapping's each.
func (r *reader) readEach(when Status) {
	m := r.mapping
	list, status := r.evaluate(m.Each)
	// An event that lacks the list says nothing about it. A row states all that it has, so there a
	// list that is absent is an empty one.
	if status == OK && list.Absent() && !m.isOfRows() {
		r.reading.Active = true
		if m.hasEntry(Remove) {
			r.noteID(Remove, idAbsent)
		}
		return
	}
	items, err := list.List()
	if err != nil {
		status = r.checkShape(m.Each, err)
	}

	statementsBefore := len(r.reading.Statements)
	for _, item := range items {
		r.variables.SetItem(item)
		if !m.When.Reads(expression.Item) {
			r.readStatement(scope{when: when})
			continue
		}
		if itemWhen, applies := r.mappingApplies(); applies {
			r.readStatement(scope{when: itemWhen})
		}
	}
	if len(r.reading.Statements) > statementsBefore {
		return
	}

	switch {
	case m.appliesWithoutItem():
		r.readStatement(scope{when: when, lacksItem: true, each: status})
	case status != OK:
		r.add(Statement{Mapping: m, State: stateOf(status, OK)})
	}
}

// appliesWithoutItem reports whether the mapping still says something when its each yields no item.
// A set over an empty list, for example, says that nobody is left.
func (m *Mapping) appliesWithoutItem() bool {
	if m.ID.Reads(expression.Item) || m.Verb != nil || m.Delete {
		return false
	}
	if m.When.Reads(expression.Item) {
		// The when has only filtered the items, which matters to entries that replace all subjects.
		return m.hasEntry(Set) || m.hasEntry(Give)
	}
	return true
}

func (r *reader) add(s Statement) {
	r.reading.Active = true
	r.reading.Statements = append(r.reading.Statements, s)
}
