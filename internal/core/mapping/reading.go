package mapping

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Reading is what the mappings make of one message.
type Reading struct {
	// Matched are those whose match fits, and Active says that the when of one holds too.
	Matched    []*Mapping
	Active     bool
	Statements []Statement
	// EventID and Sequence are for a message with no envelope.
	EventID, Sequence string
	// Row is set for a change to a table. Key is empty if it has none, and OldKey unless that has changed.
	Row         *message.Row
	Key, OldKey Key
	// Err is the first thing that failed. All else that could be read is still here.
	Err error
	// Trace is filled in on request.
	Trace []Step
}

// Step is what one expression gave.
type Step struct {
	Mapping    string `json:"mapping"`
	Place      string `json:"place"`
	Expression string `json:"expression"`
	Value      string `json:"value,omitempty"`
	Error      string `json:"error,omitempty"`
}

// Statement is what one mapping says about one resource.
type Statement struct {
	*Mapping
	// Resource is its plain ID. Unreadable says that this could not be had, or that it is not known whether the mapping applies.
	Resource   string
	Unreadable bool
	// Unchanged says the same of a row, where a TOAST column is the cause.
	Unchanged bool
	// Unsure says that the mapping's when reads such a column, so it holds if it held.
	Unsure   bool
	Creating bool
	Lists    []List
	VerbText string
	Values   map[string]json.RawMessage
}

// List is the subjects that one entry names.
type List struct {
	*Entry
	IDs []string
	// Condition is their caveat and expiry.
	Condition tuple.Condition
	// Failed says that IDs holds only what could be read.
	Failed bool
	// These say which parts read an unchanged TOAST column.
	SameIDs, SameCondition, SameWhen bool
}

// Kinds of Reading.Err, beside those of package expression, to match with errors.Is.
var (
	ErrShape   = errors.New("wrong value")
	ErrNothing = errors.New("it names nothing to remove")
)

type reader struct {
	Reading
	variables expression.Variables
	explain   bool
	mapping   *Mapping
	unsure    bool
	// removes counts the remove entries that apply, and absent those of them that gave nothing.
	removes, absent int
}

// Read evaluates every mapping that matches.
func (s *Mappings) Read(m *message.Message, explain bool) Reading {
	var row *message.Row
	if s.Matches(OnTable) {
		row = m.Row()
	}
	values := [parts]string{OnType: m.Type, OnSubject: m.Subject, OnSource: m.Source}
	if row != nil && row.Operation != message.Noise {
		values[OnTable] = row.Table
	}
	return read(m, Reading{Row: row, Matched: s.matching(values)}, explain)
}

// ReadTable is Read for a row that came in no message, so only its table is matched.
func (s *Mappings) ReadTable(row *message.Row) Reading {
	return read(&message.Message{}, Reading{Row: row, Matched: s.OfTable(row.Table)}, false)
}

// OfTable returns the mappings of a table's rows.
func (s *Mappings) OfTable(table string) (matched []*Mapping) {
	for _, m := range s.All {
		if m.Key != nil && (Match{OnTable: m.Match[OnTable]}).fits([parts]string{OnTable: table}) {
			matched = append(matched, m)
		}
	}
	return matched
}

func read(m *message.Message, reading Reading, explain bool) Reading {
	r, row := &reader{explain: explain, variables: expression.Variables{Message: m}, Reading: reading}, reading.Row
	if row != nil {
		r.variables.SetRow(row.Values)
	}
	for _, r.mapping = range r.Matched {
		switch r.unsure = false; {
		case r.mapping.Ignore:
		case r.mapping.Key != nil:
			r.readRow()
		// What is in a table's deleted rows is not to be believed.
		case len(r.mapping.Match[OnTable]) == 0 || row.Operation != message.Delete && row.Operation != message.Truncate:
			r.read()
		}
	}
	if r.removes > 0 && r.absent == r.removes && r.Err == nil {
		r.Err = fmt.Errorf("%w: the id of each remove entry is absent, in %s", ErrNothing, r.Names())
	}
	return r.Reading
}

// Names names the mappings that matched.
func (r Reading) Names() string {
	names := make([]string, len(r.Matched))
	for i, m := range r.Matched {
		names[i] = text.Quote(m.Name)
	}
	return "mapping " + strings.Join(names, ", ")
}

func (r *reader) fail(e *expression.Expression, err error) {
	if r.Err == nil {
		r.Err = fmt.Errorf("mapping %s, %s (%s): %w", text.Quote(r.mapping.Name), e.Place, text.Cut(e.Source, 200), err)
	}
}

// status is how an evaluation went.
type status int

const (
	good status = iota
	failed
	unchanged
)

func (r *reader) evaluate(e *expression.Expression) (expression.Value, status) {
	value, err := e.Evaluate(&r.variables)
	if r.explain {
		step := Step{Mapping: r.mapping.Name, Place: e.Place, Expression: e.Source, Value: value.String()}
		if err != nil {
			step.Value, step.Error = "", err.Error()
		}
		r.Trace = append(r.Trace, step)
	}
	switch {
	case errors.Is(err, expression.ErrUnchanged) && r.mapping.Key != nil && e != r.mapping.Key:
		return value, unchanged
	case err != nil:
		r.fail(e, err)
		return value, failed
	}
	return value, good
}

// shaped notes a value that is not what its key takes.
func (r *reader) shaped(e *expression.Expression, err error) status {
	if err == nil {
		return good
	}
	r.fail(e, fmt.Errorf("%w: %w", ErrShape, err))
	return failed
}

// holds evaluates a condition, which may be nil. In a row null is false, as in SQL.
func (r *reader) holds(e *expression.Expression) (holds, absent bool, _ status) {
	if e == nil {
		return true, false, good
	}
	value, status := r.evaluate(e)
	if status != good || value.Absent() || value.Nothing() && r.mapping.Key != nil {
		return false, status == good && value.Absent(), status
	}
	holds, err := value.Bool()
	return holds, false, r.shaped(e, err)
}

func (r *reader) text(e *expression.Expression) (string, status) {
	value, status := r.evaluate(e)
	if status != good {
		return "", status
	}
	s, err := value.Text()
	return s, r.shaped(e, err)
}

func (r *reader) lost(status status) {
	r.Active, r.Statements = true, append(r.Statements, Statement{Mapping: r.mapping, Unreadable: status == failed, Unchanged: status == unchanged})
}

func (r *reader) read() {
	m := r.mapping
	forEach := m.When.Reads(expression.Item)
	if !forEach && !r.applies() {
		return
	}
	r.identify()
	if m.Each == nil {
		r.state(true)
		return
	}
	list, status := r.evaluate(m.Each)
	items, err := list.List()
	if status = max(status, r.shaped(m.Each, err)); status == good && list.Absent() && m.Key == nil {
		if r.Active = true; slices.ContainsFunc(m.Entries, func(e *Entry) bool { return e.Operation == Remove }) {
			r.removes, r.absent = r.removes+1, r.absent+1
		}
		return
	}
	before := len(r.Statements)
	for _, item := range items {
		if r.variables.SetItem(item); !forEach || r.applies() {
			r.state(true)
		}
	}
	// With no item, a set still says that there is nobody.
	switch r.Active = r.Active || !forEach; {
	case len(r.Statements) > before:
	case !m.ID.Reads(expression.Item) && m.Verb == nil && !m.Delete && (!forEach || m.sets()):
		r.state(false)
		for s, i := &r.Statements[len(r.Statements)-1], 0; i < len(s.Lists); i++ {
			if l := &s.Lists[i]; l.readsItem() {
				l.Failed, l.SameIDs, l.SameCondition = status == failed, status == unchanged, status == unchanged
			}
		}
	case status != good:
		r.lost(status)
	}
}

func (m *Mapping) sets() bool {
	return slices.ContainsFunc(m.Entries, func(e *Entry) bool { return e.Operation == Set || e.Operation == Give })
}

func (r *reader) applies() bool {
	holds, _, status := r.holds(r.mapping.When)
	if r.unsure = status == unchanged; status == failed {
		r.lost(status)
	}
	return holds || r.unsure
}

func (r *reader) identify() {
	for _, part := range []struct {
		e    *expression.Expression
		into *string
	}{{r.mapping.EventID, &r.EventID}, {r.mapping.Sequence, &r.Sequence}} {
		if part.e == nil || *part.into != "" {
			continue
		}
		if value, _ := r.evaluate(part.e); !value.Nothing() {
			var err error
			*part.into, err = value.Text()
			r.shaped(part.e, err)
		}
	}
}

// state evaluates what the mapping says. With no item, the parts that need one say nothing.
func (r *reader) state(hasItem bool) {
	m := r.mapping
	id, status := r.text(m.ID)
	s := Statement{Mapping: m, Resource: id, Unreadable: status == failed, Unchanged: status == unchanged, Unsure: r.unsure}
	if m.Verb != nil {
		s.VerbText, status = r.text(m.Verb)
		s.Unreadable = s.Unreadable || status != good
	}
	if m.Creates != nil && (hasItem || !m.Creates.Reads(expression.Item)) {
		s.Creating, _, _ = r.holds(m.Creates)
	}
	for _, entry := range m.Entries {
		if !hasItem && entry.readsItem() {
			s.Lists = append(s.Lists, List{Entry: entry})
		} else if list, said := r.list(entry); said {
			s.Lists = append(s.Lists, list)
		}
	}
	for _, field := range m.Fields {
		if !hasItem && field.Value.Reads(expression.Item) {
			continue
		}
		value, status := r.evaluate(field.Value)
		if data, err := value.JSON(); status == good && !value.Absent() && r.shaped(field.Value, err) == good {
			if s.Values == nil {
				s.Values = map[string]json.RawMessage{}
			}
			s.Values[field.Name] = data
		}
	}
	r.Active, r.Statements = true, append(r.Statements, s)
}
