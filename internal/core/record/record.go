// Package record is how the state is stored. It knows no policy and decides nothing about events.
//
// The state is a set of keys with values. Each resource has a Record under its ID. A record has
// a Slot for each relation or attribute, and a slot has a Member for each subject or value that
// the log has spoken of. A member stays after its subject is removed, as a tombstone, and keeps
// a Watermark of the events that changed it. That is how a late event learns that it is late.
//
// What outgrows a record moves to pages under keys of their own, so an event costs the same
// however much has come before. An Edit reads some keys, and says at its end which changed.
// docs/design.md has a picture and a worked example.
package record

import (
	"slices"
	"strings"
)

// Record is what the log has said about one resource. The zero value is no record.
// Each position in it is a sequence number of the log. A resource's life goes like this:
//
//	Position  Event                        Known  Deleted  CreatedAt  Deletes  RestoredAt
//	 5        another resource names it    false  false     0          0        0
//	10        create                       true   false    10          0        0
//	20        delete                       true   true     10         20        0
//	30        add, which is Deferred       true   true     10         20        0
//	40        create                       true   false    40         20       40
type Record struct {
	ID string
	// Type is the one under which its tuples were written.
	Type string
	// Known is false while the resource has only been named by others, or by rejected events.
	Known bool
	// KnowsAllTuples says that the resource had no tuples when the record began, or at its last
	// delete. SpiceDB then need not be asked for other writers' tuples when a relation is replaced.
	KnowsAllTuples bool
	// Deleted makes the record a tombstone.
	Deleted bool
	// HasCreate says that a create has come since the last delete.
	HasCreate bool
	// CreatedAt is the position of the last create, or of whatever else brought the resource back.
	CreatedAt uint64
	// RestoredAt is the position at which the resource last came back from a delete.
	RestoredAt uint64
	// LastAliveAt is the position of the last event that said that the resource exists. A remove does not.
	LastAliveAt uint64
	// Deletes orders other events against the resource's deletes.
	Deletes Watermark
	// DeleteClock is the producer's clock at the last delete, in microseconds, or 0.
	DeleteClock int64
	// Format1Fingerprints are the events that format 1 remembered, to know their copies.
	Format1Fingerprints []uint64
	// V1Roles lists the v1 roles that are attached to this resource, for readers that fetch no page.
	V1Roles []string
	// Created and Updated are set for a role or binding.
	Created, Updated Signature

	slots   []*Slot // They are sorted by name.
	history history
	edit    *Edit
}

// Signature says who changed a role or binding, and when, in microseconds.
type Signature struct {
	Actor string
	Time  int64
}

// MarkIncomplete notes that SpiceDB has tuples on the resource which the log
// did not write, so that the next replace of a relation looks for them.
func (r *Record) MarkIncomplete() {
	r.Known = true
	r.KnowsAllTuples = false
}

// TakeLifeOf makes the record say what another does of when its resource existed.
func (r *Record) TakeLifeOf(other *Record) {
	r.Known = other.Known
	r.KnowsAllTuples = other.KnowsAllTuples
	r.Deleted = other.Deleted
	r.HasCreate = other.HasCreate
	r.CreatedAt = other.CreatedAt
	r.RestoredAt = other.RestoredAt
	r.LastAliveAt = other.LastAliveAt
	r.Deletes = other.Deletes
	r.DeleteClock = other.DeleteClock
}

// Slot returns a slot, which is empty if the record has none of that name.
func (r *Record) Slot(name string) *Slot {
	i, found := r.findSlot(name)
	if !found {
		// Most records have a few slots, and one allocation then serves them all.
		const usualSlots = 4
		if r.slots == nil {
			r.slots = make([]*Slot, 0, usualSlots)
		}
		r.slots = slices.Insert(r.slots, i, &Slot{Name: name, record: r})
	}
	return r.slots[i]
}

func (r *Record) findSlot(name string) (index int, found bool) {
	return slices.BinarySearchFunc(r.slots, name, func(s *Slot, name string) int {
		return strings.Compare(s.Name, name)
	})
}

// Slots returns the slots that hold anything, by name.
func (r *Record) Slots() []*Slot {
	return slices.DeleteFunc(slices.Clone(r.slots), (*Slot).isEmpty)
}

// Fields returns those of the Slots that events set.
func (r *Record) Fields() []*Slot {
	return slices.DeleteFunc(r.Slots(), func(s *Slot) bool { return !IsField(s.Name) })
}

// Single returns the value of a slot that has at most one, or "".
func (r *Record) Single(name string) string {
	if values := r.Slot(name).Values(); len(values) > 0 {
		return values[0]
	}
	return ""
}

// UnpagedSize returns roughly how many bytes the record has that no page can take from it.
func (r *Record) UnpagedSize() int {
	size := 0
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
