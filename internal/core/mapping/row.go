package mapping

import (
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/message"
)

// Key is the values that tell a row from the others of its table.
type Key []string

// null stands for a column of a key that is null. No text of Postgres's holds it.
const null = "\x00"

// Doubtful reports whether the key has a value that a connector puts where it has none.
func (k Key) Doubtful() bool { return len(k) == 0 || slices.ContainsFunc(k, isFiller) }

func isFiller(value string) bool {
	return value == "" || value == "0" || value == null || value == "false" || value == "00000000-0000-0000-0000-000000000000"
}

func (r *reader) readRow() {
	first := !slices.ContainsFunc(r.Matched[:slices.Index(r.Matched, r.mapping)], func(m *Mapping) bool { return m.Key != nil })
	switch r.Active = true; r.Row.Operation {
	case message.Truncate:
	case message.Delete:
		// All but its key may be missing, so nothing here is a mistake.
		defer func(err error) { r.Err = err }(r.Err)
		if first {
			r.Key = r.key()
		}
		if m := r.mapping; m.OwnsResource {
			if id, status := r.text(m.ID); status == good && (slices.Equal(r.Key, Key{id}) || m.When == nil && !isFiller(id)) {
				r.Statements = append(r.Statements, Statement{Mapping: m, Resource: id})
			}
		}
	default:
		if first {
			r.Key = r.key()
			r.readOldKey()
		}
		r.read()
	}
}

func (r *reader) key() (key Key) {
	value, status := r.evaluate(r.mapping.Key)
	if status != good {
		return nil
	}
	for _, column := range value.Values() {
		key = append(key, keyText(column))
	}
	if !slices.ContainsFunc(key, func(value string) bool { return value != null }) {
		r.shaped(r.mapping.Key, errors.New("the row has no key"))
		return nil
	}
	return key
}

func keyText(column expression.Value) string {
	if column.Nothing() {
		return null
	} else if s, err := column.Text(); err == nil {
		return s
	}
	data, _ := column.JSON()
	return string(data)
}

func (r *reader) readOldKey() {
	if r.Row.Before == nil {
		return
	}
	err, trace := r.Err, r.Trace
	r.variables.SetRow(r.Row.Before)
	if old := r.key(); !old.Doubtful() && !slices.Equal(old, r.Key) {
		r.OldKey = old
	}
	r.variables.SetRow(r.Row.Values)
	r.Err, r.Trace = err, trace
}
