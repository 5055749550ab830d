package record

import "slices"

// IsFormat1 reports whether a record is as release 1 stored it.
func IsFormat1(data []byte) bool { return len(data) > 0 && data[0] == 1 }

// layoutOfFormat1 only reads. That format kept no type, no reverse index and no order
// for each member, so what it has of order becomes each slot's Forgotten.
func (r *Record) layoutOfFormat1(c *codec) {
	var creates []ProducerSequence
	var createFingerprint uint64
	c.flags(&r.KnowsAllTuples, &r.Deleted)
	c.number(&r.CreatedAt)
	c.number(&r.Deletes.Position)
	c.number(&r.RestoredAt)
	list(c, &creates, c.sequence)
	list(c, &r.Deletes.Sequences, c.sequence)
	c.time(&r.DeleteClock)
	c.hash(&createFingerprint)
	list(c, &r.Format1Fingerprints, c.hash)
	list(c, &r.slots, func(s **Slot) {
		*s = &Slot{record: r}
		c.slotOfFormat1(*s)
	})
	list(c, &r.V1Roles, c.text)
	c.signature(&r.Created)
	c.signature(&r.Updated)

	r.Known = true
	r.HasCreate = createFingerprint != 0 && !r.Deleted
	if createFingerprint != 0 {
		r.Format1Fingerprints = append(r.Format1Fingerprints, createFingerprint)
	}
	for _, create := range creates {
		s := r.Slot(Creates)
		if !r.Deleted && !r.Deletes.Outranks(create) {
			m := CreateMember(Stamp{Position: r.CreatedAt, Sequence: create})
			i, _ := findMember(s.inline, m.Value)
			s.inline = slices.Insert(s.inline, i, m)
			s.size += m.size()
		}
	}
}

func (c *codec) slotOfFormat1(s *Slot) {
	var values []string
	var edits []ProducerSequence
	c.text(&s.Name)
	list(c, &values, c.text)
	c.flags(&s.WasReplaced, &s.MembersLost, &s.IsList)
	c.number(&s.Forgotten.Position)
	list(c, &s.Replaced.Sequences, c.sequence)
	list(c, &s.Forgotten.Sequences, c.sequence)
	list(c, &edits, func(edit *ProducerSequence) {
		var hashOfMember uint64
		c.hash(&hashOfMember)
		c.sequence(edit)
	})
	if s.Name == "" {
		c.damaged = true
	}

	for _, edit := range edits {
		s.Forgotten = s.Forgotten.With(Stamp{Sequence: edit})
	}
	s.Forgotten.Sequenced = false
	for _, value := range values {
		m := Member{Value: value, State: Present}
		s.inline = append(s.inline, m)
		s.size += m.size()
	}
}
