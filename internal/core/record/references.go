package record

import "strings"

// Reference is an entry of the reverse index: it says that another resource names this one.
// The delete of a user finds its groups in this way. Only members that are Indexed have one.
type Reference struct {
	// ID, Type and Slot say which resource names this one, and where.
	ID, Type, Slot string
	// Since is the position from which it has done so.
	Since uint64
}

// References returns who names this resource, in the types and slots that wanted accepts.
func (r *Record) References(wanted func(typeName, slot string) bool) []Reference {
	r.edit.updateIndex()
	var references []Reference
	for _, s := range r.Slots() {
		rest, isIndex := strings.CutPrefix(s.Name, referencesPrefix)
		typeName, slot, _ := strings.Cut(rest, ".")
		if !isIndex || !wanted(typeName, slot) {
			continue
		}
		for _, m := range s.All() {
			references = append(references, Reference{ID: m.Value, Type: typeName, Slot: slot, Since: m.LastEdit.Position})
		}
	}
	return references
}

// AllReferences returns everyone who names this resource.
func (r *Record) AllReferences() []Reference {
	return r.References(func(_, _ string) bool { return true })
}

// indexChange is a change to the reverse index that has yet to be made.
type indexChange struct {
	// subject is the ID of the record that changes.
	subject string
	slot    string
	member  Member
}

// queueIndexChange notes that an indexed member has come or gone, if it has.
func (e *Edit) queueIndexChange(s *Slot, old, next Member) {
	wasIndexed := old.Indexed && old.State == Present
	isIndexed := next.Indexed && next.State == Present
	if wasIndexed == isIndexed {
		return
	}
	change := indexChange{
		subject: SubjectID(next.Value),
		slot:    referencesPrefix + s.record.Type + "." + s.Name,
		member:  Member{Value: s.record.ID},
	}
	if isIndexed {
		change.member.State = Present
		change.member.LastEdit.Position = e.Position
	}
	e.indexChanges = append(e.indexChanges, change)
}

// updateIndex makes the queued changes. They wait until now so that any number of
// subjects takes two reads: one for their records, and one for their pages.
func (e *Edit) updateIndex() {
	changes := e.indexChanges
	if len(changes) == 0 {
		return
	}
	e.indexChanges = nil

	subjects := make([]string, len(changes))
	for i, change := range changes {
		subjects[i] = change.subject
	}
	e.Load(subjects)

	var pages []string
	for _, change := range changes {
		s := e.Peek(change.subject).Slot(change.slot)
		if s.Paged() {
			pages = append(pages, s.pageKey(s.pageNumber(change.member.Value)))
		}
	}
	e.Load(pages)

	for _, change := range changes {
		e.Visit(change.subject, func(r *Record) { r.Slot(change.slot).Put(change.member) })
	}
}
