package record

import (
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// A stored record or page is a version byte, and then its fields in the order of its layout method.
// A layout method both writes and reads, depending on its codec, so the two cannot disagree.
const version = 2

// ErrDamaged means that a stored value is not one that relsync wrote.
var ErrDamaged = errors.New("the ledger record is damaged; run relsync replay")

// HasPages reports whether an event on this record may need more than the record.
// That is the record's first flag, so nothing has to be decoded.
func HasPages(data []byte) bool {
	const pagedFlag = 1
	return len(data) > 1 && data[0] == version && data[1]&pagedFlag != 0
}

func (r *Record) layout(c *codec) {
	paged := slices.ContainsFunc(r.slots, (*Slot).Paged)
	hasChangedAt := r.LastAliveAt != 0
	c.flags(&paged, &r.Known, &r.KnowsAllTuples, &r.Deleted, &r.HasCreate, &hasChangedAt)
	if hasChangedAt {
		c.number(&r.LastAliveAt)
	}
	c.text(&r.Type)
	c.number(&r.CreatedAt)
	c.number(&r.RestoredAt)
	c.watermark(&r.Deletes)
	c.time(&r.DeleteClock)
	list(c, &r.Format1Fingerprints, c.hash)
	list(c, &r.V1Roles, c.text)
	c.signature(&r.Created)
	c.signature(&r.Updated)
	list(c, &r.slots, func(s **Slot) {
		if c.reading {
			*s = &Slot{record: r}
		}
		c.slot(*s)
	})
	c.number(&r.history.pageCount)
	c.bytes(&r.history.recent)
}

func (c *codec) slot(s *Slot) {
	c.text(&s.Name)
	hasReplaced := !s.Replaced.IsZero()
	hasForgotten := !s.Forgotten.IsZero()
	c.flags(&s.WasReplaced, &s.IsList, &s.MembersLost, &hasReplaced, &hasForgotten)
	if hasReplaced {
		c.watermark(&s.Replaced)
	}
	if hasForgotten {
		c.watermark(&s.Forgotten)
	}
	c.number(&s.size)
	c.number(&s.pageCount)
	list(c, &s.inline, c.member)
	if s.Name == "" || s.pageCount > 1<<32 {
		c.damaged = true
	}
}

func (c *codec) member(m *Member) {
	c.text(&m.Value)
	stateLowBit := m.State&1 != 0
	stateHighBit := m.State&2 != 0
	hasLastEdit := !m.LastEdit.IsZero()
	hasDeadLetters := len(m.DeadLetters) > 0
	hasCondition := m.Condition != ""
	hasRowCounts := m.CountEpoch != 0
	c.flags(&stateLowBit, &stateHighBit, &m.Indexed, &m.Requested, &m.Edited,
		&hasLastEdit, &hasDeadLetters, &m.MissingBan, &hasCondition, &hasRowCounts)
	m.State = Unknown
	if stateLowBit {
		m.State |= 1
	}
	if stateHighBit {
		m.State |= 2
	}
	if hasLastEdit {
		c.watermark(&m.LastEdit)
	}
	if hasDeadLetters {
		list(c, &m.DeadLetters, c.number)
	}
	if hasCondition {
		c.text(&m.Condition)
	}
	if hasRowCounts {
		c.number(&m.CountEpoch)
		list(c, &m.RowCounts, func(count *RowCount) {
			c.text(&count.Condition)
			c.number(&count.Rows)
		})
	}
}

func (c *codec) watermark(w *Watermark) {
	c.number(&w.Position)
	list(c, &w.Sequences, c.sequence)
	if len(w.Sequences) > 0 {
		c.flags(&w.Sequenced)
	}
}

func (c *codec) sequence(s *ProducerSequence) {
	c.hash(&s.Source)
	c.text(&s.Value)
}

func (c *codec) signature(s *Signature) {
	c.text(&s.Actor)
	c.time(&s.Time)
}

func (e *HistoryEntry) layout(c *codec) {
	c.number(&e.Position)
	hasOutcome := e.Status != "" || e.Reason != "" || e.Detail != ""
	c.flags(&hasOutcome)
	if hasOutcome {
		c.text(&e.Status)
		c.text(&e.Reason)
		c.text(&e.Detail)
	}
	list(c, &e.Added, c.text)
	list(c, &e.Removed, c.text)
}

// page is some members of a slot. It names the type, so that its tuples can be read without the record.
type page struct {
	typeName string
	members  []Member
}

func (p *page) layout(c *codec) {
	c.text(&p.typeName)
	list(c, &p.members, c.member)
}

// encode returns nothing for a page with no members, which removes its key.
func (p *page) encode() []byte {
	if len(p.members) == 0 {
		return nil
	}
	c := newEncoder(2 * pageSize)
	p.layout(&c)
	return c.data
}

func (p *page) decode(data []byte) error { return decode(data, p.layout) }

// encode returns nothing for a record that says nothing, which removes its key.
func (r *Record) encode() []byte {
	r.slots = slices.DeleteFunc(r.slots, (*Slot).isEmpty)
	c := newEncoder(r.estimatedSize())
	r.layout(&c)
	if allZero := !slices.ContainsFunc(c.data[1:], func(b byte) bool { return b != 0 }); allZero {
		return nil
	}
	return c.data
}

func (r *Record) estimatedSize() int {
	const overhead = 32
	size := overhead + len(r.Type) + len(r.history.recent)
	for _, s := range r.slots {
		size += overhead + len(s.Name)
		if !s.Paged() {
			size += int(s.size)
		}
	}
	return size
}

func (r *Record) decode(data []byte) error {
	layout := r.layout
	if IsFormat1(data) {
		layout = r.layoutOfFormat1
	}
	err := decode(data, layout)
	if err != nil {
		r.slots = nil
	}
	return err
}

func newEncoder(capacity int) codec {
	return codec{data: append(make([]byte, 0, capacity), version)}
}

// decode reads a stored value by its layout. An empty one leaves everything zero.
func decode(data []byte, layout func(*codec)) error {
	if len(data) == 0 {
		return nil
	}
	format := data[0]
	if format > version {
		return fmt.Errorf("the ledger record has format %d and this relsync reads %d: %w", format, version, names.ErrNewerFormat)
	}
	c := codec{reading: true, data: data[1:]}
	layout(&c)
	if c.damaged || len(c.data) > 0 || format == 0 {
		return ErrDamaged
	}
	return nil
}
