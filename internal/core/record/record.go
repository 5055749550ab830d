// Package record is how the state is stored: one record for each resource, with
// pages for whatever outgrows it, so that an event costs the same however much
// has come before. It knows no policy and holds no rule of the translator.
//
// The state is a set of keys with values. An Edit reads some, and says which changed.
package record

import (
	"encoding/binary"
	"slices"
	"strings"
)

// Slots that are not relations. No relation starts with these characters.
const (
	AttachedTo = ".home"
	Actions    = ".actions"
	Specifiers = ".specifiers"
	Expires    = ".expires"
	Name       = ".name"
	Manager    = ".manager"
	// Grants holds the tuples that were written for a role or binding, so that they are known under any later policy.
	DerivedTuples = ".grants"
	// Seen holds the identities of events. One that was rejected is Latent.
	SeenEvents = ".seen"
	// Births holds the sequenced creates since the last delete.
	Creates = ".births"
	// A row's record has the tuples that it Gives, and the resources that it Owns. The first's history is that of its changes, and Read's that of its snapshots.
	RowTuples       = ".gives"
	RowResources    = ".owns"
	RowSnapshots    = ".read"
	AttributePrefix = "@"
	// holdersPrefix starts a slot that lists who names this resource, for one type and slot of theirs.
	holdersPrefix = "^"
)

// Record is what the log has said about one resource. The zero value is no record.
type Record struct {
	ID string
	// Kind is the type under which its tuples were written.
	Type string
	// Known is false while the resource has only been named by others, or by rejected events.
	Known bool
	// Complete says that the resource had no tuples when the record began.
	Complete bool
	Deleted  bool
	// Born says that a create has come since the last delete.
	HasCreate bool
	// Log positions of the last create, and of the last return from a delete.
	CreatedAt, RestoredAt uint64
	// ChangedAt is that of the last event that said that the resource exists.
	ChangedAt uint64
	Deletes   Watermark
	// DeathTime is the producer's clock at the last delete, in microseconds, or 0.
	DeleteClock int64
	// Earlier holds the fingerprints that format 1 remembered.
	Format1Fingerprints []uint64
	// Roles lists the v1 roles that live here, for readers that fetch no page.
	V1Roles          []string
	Created, Updated Signature

	slots []*Slot // sorted by name
	trail trail
	edit  *Edit
}

// Signature says who changed a role or binding, and when, in microseconds.
type Signature struct {
	Actor string
	Time  int64
}

// IsRelation reports whether a slot holds the subjects of a relation.
func IsRelation(slot string) bool {
	return !strings.ContainsAny(slot[:1], "."+AttributePrefix+holdersPrefix)
}

// HoldsTuples reports whether each member of a slot stands for a tuple.
func HoldsTuples(slot string) bool { return IsRelation(slot) || slot == DerivedTuples }

// IsField reports whether events set a slot, where the others are relsync's own memory.
func IsField(slot string) bool {
	return slot != DerivedTuples && slot != SeenEvents && slot != Creates && slot != RowTuples && slot != RowResources && slot != RowSnapshots && !strings.HasPrefix(slot, holdersPrefix)
}

// Slot returns a slot, which is empty if the record has none of that name.
func (r *Record) Slot(name string) *Slot {
	i, found := r.find(name)
	if !found {
		r.slots = slices.Insert(slices.Grow(r.slots, 4-min(len(r.slots), 3)), i, &Slot{Name: name, record: r})
	}
	return r.slots[i]
}

func (r *Record) find(name string) (int, bool) {
	return slices.BinarySearchFunc(r.slots, name, func(s *Slot, name string) int { return strings.Compare(s.Name, name) })
}

// Has reports whether a slot holds anything.
func (r *Record) Has(name string) bool {
	i, found := r.find(name)
	return found && !r.slots[i].isEmpty()
}

// Replaced returns when a slot was replaced. Unlike Slot, it makes none.
func (r *Record) Replaced(name string) Watermark {
	if i, found := r.find(name); found {
		return r.slots[i].Replaced
	}
	return Watermark{}
}

// Slots returns the slots that hold anything, by name.
func (r *Record) Slots() []*Slot {
	return slices.DeleteFunc(slices.Clone(r.slots), (*Slot).isEmpty)
}

// Single returns the value of a slot that has at most one.
func (r *Record) Single(name string) string {
	if values := r.Slot(name).Values(); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Bulk returns roughly how many bytes the record has that no page can take.
func (r *Record) Bulk() (size int) {
	for _, s := range r.slots {
		if s.class() == Records {
			size += int(s.size)
		}
	}
	for _, role := range r.V1Roles {
		size += len(role)
	}
	return size
}

// Sighting returns what is known of the event with an identity: it is Present if
// that is over and done with, and Latent, with its position, if it was rejected.
func (r *Record) Sighting(identity uint64) Member {
	return r.Slot(SeenEvents).Get(string(binary.LittleEndian.AppendUint64(make([]byte, 0, 8), identity)))
}

// Sight remembers an event, unless its identity is 0. One that was rejected has a position.
func (r *Record) Sight(identity, rejectedAt uint64) {
	if identity == 0 {
		return
	}
	m := Member{Value: r.Sighting(identity).Value, State: Present}
	if rejectedAt != 0 {
		m.State, m.LastEdit.Position = Deferred, rejectedAt
	}
	r.Slot(SeenEvents).Put(m)
}

// Place is where a member stands in the state.
type Place struct{ ID, Type, Slot, Value string }

// Holders returns the linked members that name this resource, in the slots that wanted accepts.
func (r *Record) References(wanted func(kind, slot string) bool) (holders []Reference) {
	r.edit.link()
	for _, s := range r.Slots() {
		rest, found := strings.CutPrefix(s.Name, holdersPrefix)
		if kind, slot, _ := strings.Cut(rest, "."); found && wanted(kind, slot) {
			for _, m := range s.All() {
				holders = append(holders, Reference{m.Value, kind, slot, m.LastEdit.Position})
			}
		}
	}
	return holders
}

// Holder is a resource that has named another in a slot, since a position of the log.
type Reference struct {
	ID, Type, Slot string
	Since          uint64
}

// SubjectID returns the ID in a value of the form type:id or type:id#relation.
func SubjectID(value string) string {
	value, _, _ = strings.Cut(value, "#")
	return value[strings.IndexByte(value, ':')+1:]
}

// RelationOf returns the relation of a slot that holds its subjects.
func RelationOf(slot string) string {
	relation, _, _ := strings.Cut(slot, FormSeparator)
	return relation
}

// FormSeparator follows the relation in a slot's name under a .zed schema, where each form of subject has its own.
const FormSeparator = "~"
