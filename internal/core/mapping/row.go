package mapping

import (
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/message"
)

// Key is the values that tell a row from the others of its table.
type Key []string

// nullColumn stands for a column of a key that is null. No text in Postgres can hold this byte.
const nullColumn = "\x00"

// MayBeFiller reports whether the key is empty, or has a value that a connector may have made up.
// Postgres sends only some columns of an old row, and connectors fill the others with zero values.
func (k Key) MayBeFiller() bool { return len(k) == 0 || slices.ContainsFunc(k, isFiller) }

func isFiller(value string) bool {
	switch value {
	case "", "0", "false", nullColumn, "00000000-0000-0000-0000-000000000000":
		return true
	}
	return false
}

// readRow evaluates the current mapping, which is one of rows.
func (r *reader) readRow() {
	// Even if its when does not hold, the row matters: what it derived before must go.
	r.reading.Active = true
	switch r.reading.Row.Operation {
	case message.Truncate:
		// There are no columns to read.
	case message.Delete:
		r.readDeletedRow()
	default:
		if r.suppliesKey() {
			r.reading.Key = r.readKey()
			r.reading.OldKey = r.readOldKey()
		}
		r.readMapping()
	}
}

// suppliesKey reports whether the current mapping is the first of rows that matched. A policy's
// mappings of one table all have the same key, so it is evaluated once.
func (r *reader) suppliesKey() bool {
	first := slices.IndexFunc(r.reading.Matched, (*Mapping).isOfRows)
	return r.reading.Matched[first] == r.mapping
}

// readDeletedRow reads only the key, and the ID of a resource that the row owns.
func (r *reader) readDeletedRow() {
	// A delete may lack any column, so what fails here is not an error of the message.
	errBefore := r.reading.Err
	if r.suppliesKey() {
		r.reading.Key = r.readKey()
	}
	if r.mapping.OwnsResource {
		r.readDeletedResource()
	}
	r.reading.Err = errBefore
}

// readDeletedResource names the resource that a deleted row owned, if that is certain. It is if the
// ID is the key itself. Any other ID must not be filler, and must not depend on a when, whose
// columns may be filler too.
func (r *reader) readDeletedResource() {
	m := r.mapping
	id, status := r.text(m.ID)
	if status != OK {
		return
	}
	isKey := slices.Equal(r.reading.Key, Key{id})
	if isKey || (m.When == nil && !isFiller(id)) {
		r.add(Statement{Mapping: m, State: Applies, Resource: id})
	}
}

// readKey returns nil if the key cannot be read, or if all its columns are null.
func (r *reader) readKey() Key {
	value, status := r.evaluate(r.mapping.Key)
	if status != OK {
		return nil
	}
	var key Key
	for _, column := range value.Values() {
		key = append(key, keyText(column))
	}
	hasValue := slices.ContainsFunc(key, func(column string) bool { return column != nullColumn })
	if !hasValue {
		r.checkShape(r.mapping.Key, errors.New("the row has no key"))
		return nil
	}
	return key
}

// keyText spells one column of a key. What is neither a string nor an integer becomes its JSON.
func keyText(column expression.Value) string {
	if column.AbsentOrNull() {
		return nullColumn
	}
	if s, err := column.Text(); err == nil {
		return s
	}
	data, _ := column.JSON()
	return string(data)
}

// readOldKey returns the key that the row had before an update that changed it, or else nil.
func (r *reader) readOldKey() Key {
	row := r.reading.Row
	if row.Before == nil {
		return nil
	}
	// The old row may lack any column, so this evaluation leaves no error and no trace.
	before := r.reading
	r.variables.SetRow(row.Before)
	old := r.readKey()
	r.variables.SetRow(row.Values)
	r.reading = before

	if old.MayBeFiller() || slices.Equal(old, r.reading.Key) {
		return nil
	}
	return old
}
