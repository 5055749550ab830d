package mapping

import (
	"errors"
	"time"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// maxContext bounds a tuple's condition. It leaves room for the IDs in a row of Postgres's index.
const maxContext = 2 << 10

// readList evaluates an entry. If its when or its id is an empty optional, the message states
// nothing about it. That differs from an empty list, with which a set removes everybody.
func (r *reader) readList(e *Entry, mappingWhen Status) (l List, stated bool) {
	l = List{Entry: e}
	switch r.ask(e.When) {
	case answerAbsent:
		return l, false
	case answerNo:
		return l, true
	case answerFailed:
		l.WhenStatus = Failed
		return l, true
	case answerUnchanged:
		l.WhenStatus = Unchanged
	case answerYes:
		l.WhenStatus = mappingWhen
	}

	if stated := r.readIDs(&l); !stated {
		return l, false
	}
	if len(l.IDs) == 0 && l.IDsStatus != Unchanged {
		return l, true
	}
	l.Condition, l.ConditionStatus = r.readCondition(e)
	if l.ConditionStatus == Failed {
		// Without its condition a tuple would grant more than was meant.
		l.IDs = nil
		l.IDsStatus = Failed
	}
	return l, true
}

// readIDs fills in IDs and IDsStatus. It reports false if the entry's id is an empty optional.
func (r *reader) readIDs(l *List) (stated bool) {
	if l.ID == nil {
		r.noteID(l.Operation, idPresent)
		l.IDs = []string{names.Any}
		return true
	}
	value, status := r.evaluate(l.ID)
	l.IDsStatus = status
	if status == OK && value.AbsentOrNull() {
		r.noteID(l.Operation, idAbsent)
		return !value.Absent()
	}
	r.noteID(l.Operation, idPresent)

	for _, element := range value.Values() {
		if element.AbsentOrNull() {
			continue
		}
		id, err := element.Text()
		if r.checkShape(l.ID, err) != OK {
			l.IDsStatus = Failed
			continue
		}
		l.IDs = append(l.IDs, id)
	}
	return true
}

// readCondition evaluates an entry's caveat context and expiry.
func (r *reader) readCondition(e *Entry) (tuple.Condition, Status) {
	context, status := r.readContext(e)
	if status != OK {
		return tuple.Condition{}, status
	}
	expiry, status := r.readExpiry(e.Expires)
	if status != OK {
		return tuple.Condition{}, status
	}
	condition := tuple.Condition{Caveat: tuple.NewCaveat(e.Subject.Caveat, context)}.Until(expiry)
	if len(condition.Encode()) > maxContext {
		return tuple.Condition{}, r.checkShape(e.Context, errors.New("the context is larger than the limit of 2 KiB"))
	}
	return condition, OK
}

func (r *reader) readContext(e *Entry) (zed.Context, Status) {
	if e.Context == nil {
		return nil, OK
	}
	value, status := r.evaluate(e.Context)
	if status != OK {
		return nil, status
	}
	context, err := value.Context()
	if err != nil {
		return nil, r.checkShape(e.Context, err)
	}
	return context, r.checkShape(e.Context, e.Caveat.Check(context))
}

// readExpiry returns a whole second, or the zero time for a tuple that does not expire.
func (r *reader) readExpiry(expires *expression.Expression) (time.Time, Status) {
	if expires == nil {
		return time.Time{}, OK
	}
	value, status := r.evaluate(expires)
	if status != OK || value.AbsentOrNull() {
		return time.Time{}, status
	}
	expiry, err := value.Time()
	return expiry.Truncate(time.Second), r.checkShape(expires, err)
}
