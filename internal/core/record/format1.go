package record

// IsFormat1 reports whether a record is as release 1 stored it.
func IsFormat1(data []byte) bool { return len(data) > 0 && data[0] == 1 }

// layoutOfFormat1 only reads. That format kept no type, no holders and no order
// for each subject, so what it has of order becomes each slot's Floor.
func (r *Record) layoutOfFormat1(c *codec) {
	var births []Sequence
	var birthPrint uint64
	c.flags(&r.Complete, &r.Deleted)
	c.number(&r.CreatedAt)
	c.number(&r.Deletes.Position)
	c.number(&r.RestoredAt)
	list(c, &births, c.mark)
	list(c, &r.Deletes.Sequences, c.mark)
	c.time(&r.DeleteClock)
	c.hash(&birthPrint)
	list(c, &r.Format1Fingerprints, c.hash)
	list(c, &r.slots, func(s **Slot) {
		*s = &Slot{record: r}
		c.slotOfFormat1(*s)
	})
	list(c, &r.V1Roles, c.text)
	c.signature(&r.Created)
	c.signature(&r.Updated)

	r.Known, r.HasCreate = true, birthPrint != 0 && !r.Deleted
	if birthPrint != 0 {
		r.Format1Fingerprints = append(r.Format1Fingerprints, birthPrint)
	}
	for _, birth := range births {
		if s := r.Slot(Creates); !r.Deleted && !r.Deletes.Outranks(birth) {
			m := CreateMember(Stamp{r.CreatedAt, birth})
			i, _ := search(s.inline, m.Value)
			s.inline, s.size = append(s.inline[:i:i], append([]Member{m}, s.inline[i:]...)...), s.size+m.size()
		}
	}
}

func (c *codec) slotOfFormat1(s *Slot) {
	var values []string
	var edits []Sequence
	c.text(&s.Name)
	list(c, &values, c.text)
	c.flags(&s.WasReplaced, &s.MembersLost, &s.IsList)
	c.number(&s.Forgotten.Position)
	list(c, &s.Replaced.Sequences, c.mark)
	list(c, &s.Forgotten.Sequences, c.mark)
	list(c, &edits, func(m *Sequence) {
		c.hash(new(uint64))
		c.mark(m)
	})
	c.damaged = c.damaged || s.Name == ""
	for _, edit := range edits {
		s.Forgotten = s.Forgotten.With(Stamp{Sequence: edit})
	}
	s.Forgotten.Sequenced = false
	for _, value := range values {
		m := Member{Value: value, State: Present}
		s.inline, s.size = append(s.inline, m), s.size+m.size()
	}
}
