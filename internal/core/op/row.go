package op

import (
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Row is a change to a row of a table, or the truncate of one. It says which tuples are derived from
// the row now. The row's record says which were before, and the engine writes the difference.
type Row struct {
	Kind  message.Operation
	Table string
	// Record is the ID of the row's record, or of the table's for a truncate. It is empty if the change has no key.
	Record string
	// FormerRecord is the ID that the row's record had before its key changed, or empty.
	FormerRecord string
	// TableRecord is the ID of the table's record, which remembers its truncates.
	TableRecord string
	// KeyMayBeFiller says that the key has a value which connectors put where they have none, such as 0.
	KeyMayBeFiller bool

	// Sequence is the change's place in the database's own log. It orders the changes to one row.
	Sequence record.ProducerSequence
	// Committed is the least place that its commit can have. It orders the change against a snapshot.
	Committed record.ProducerSequence

	Tuples []RowTuple
	// Carried are the entries of the mappings whose tuples the change does not show.
	Carried []CarriedEntry
	// Owned has a write for each resource that the row owns.
	Owned []*Write
	// OwnedUnknown says that some of those could not be read, so the row keeps all that it owned.
	OwnedUnknown bool
	// Concerns lists the IDs of the other records that the Tuples change.
	Concerns []string
}

// RowTuple is a tuple that is derived from a row.
type RowTuple struct {
	// Entry is the tag of the mapping's entry that gives it.
	Entry string
	tuple.Tuple
}

// CarriedEntry is an entry of a mapping that reads an unchanged TOAST column, whose value the change
// lacks. The entry's tuples are carried over from the row's record, with whatever can be read brought up to date.
type CarriedEntry struct {
	Entry string
	// Resource is where the tuples belong now, or zero if that is not known.
	Resource tuple.Object
	// OnlyOnResource says that the entry has tuples on several resources, so Resource selects among them and moves none.
	OnlyOnResource bool
	// Subjects, unless it is nil, lists those who may stay.
	Subjects []tuple.Object
	// Condition, unless it is nil, replaces that of the tuples.
	Condition *tuple.Condition
}

// RowPrefix returns what the IDs of the records of a table's rows start with.
func RowPrefix(table string) string { return names.Reserved + "row:" + names.Escape(table) + ":" }

// Truncates returns the RowPrefix of the table whose rows the message ends, or "".
func (p *Plan) Truncates() string {
	row := p.Row()
	if row == nil || row.Kind != message.Truncate || p.Problem != nil {
		return ""
	}
	return RowPrefix(row.Table)
}

// AppendRecords implements Operation.
func (r *Row) AppendRecords(ids []string) []string {
	for _, id := range []string{r.Record, r.FormerRecord, r.TableRecord} {
		if id != "" {
			ids = append(ids, id)
		}
	}
	for _, owned := range r.Owned {
		ids = append(ids, owned.Resource.ID)
	}
	return append(ids, r.Concerns...)
}

func (r *Row) size() int { return fixedSize * (len(r.Tuples) + 1) }
