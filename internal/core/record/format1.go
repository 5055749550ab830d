package record

// IsFormat1 reports whether a record is as release 1 stored it.
func IsFormat1(data []byte) bool { return len(data) > 0 && data[0] == 1 }

// layoutOfFormat1 only reads. That format kept no type, no holders and no order
// for each subject, so what it has of order becomes each slot's Floor.
func (r *Record) layoutOfFormat1(c *codec) {
	var births []Mark
	var birthPrint uint64
	c.flags(&r.Complete, &r.Deleted)
	c.number(&r.CreatedAt)
	c.number(&r.Deaths.At)
	c.number(&r.RevivedAt)
	list(c, &births, c.mark)
	list(c, &r.Deaths.Marks, c.mark)
	c.time(&r.DeathTime)
	c.hash(&birthPrint)
	list(c, &r.Earlier, c.hash)
	list(c, &r.slots, func(s **Slot) {
		*s = &Slot{record: r}
		c.slotOfFormat1(*s)
	})
	list(c, &r.Roles, c.text)
	c.signature(&r.Created)
	c.signature(&r.Updated)

	r.Known, r.Born = true, birthPrint != 0 && !r.Deleted
	if birthPrint != 0 {
		r.Earlier = append(r.Earlier, birthPrint)
	}
	for _, birth := range births {
		if s := r.Slot(Births); !r.Deleted && !r.Deaths.Outranks(birth) {
			m := Birth(Stamp{r.CreatedAt, birth})
			i, _ := search(s.inline, m.Value)
			s.inline, s.size = append(s.inline[:i:i], append([]Member{m}, s.inline[i:]...)...), s.size+m.size()
		}
	}
}

func (c *codec) slotOfFormat1(s *Slot) {
	var values []string
	var edits []Mark
	c.text(&s.Name)
	list(c, &values, c.text)
	c.flags(&s.Set, &s.Lost, &s.List)
	c.number(&s.Floor.At)
	list(c, &s.Replaced.Marks, c.mark)
	list(c, &s.Floor.Marks, c.mark)
	list(c, &edits, func(m *Mark) {
		c.hash(new(uint64))
		c.mark(m)
	})
	c.damaged = c.damaged || s.Name == ""
	for _, edit := range edits {
		s.Floor = s.Floor.With(Stamp{Mark: edit})
	}
	s.Floor.Sequenced = false
	for _, value := range values {
		m := Member{Value: value, State: Present}
		s.inline, s.size = append(s.inline, m), s.size+m.size()
	}
}
