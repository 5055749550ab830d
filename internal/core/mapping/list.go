package mapping

import (
	"errors"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// maxContext leaves room for the IDs in a row of Postgres's index.
const maxContext = 2 << 10

// list evaluates an entry. It says nothing if its id or its when is an optional that is absent.
func (r *reader) list(e *Entry) (l List, said bool) {
	l.Entry = e
	holds, absent, status := r.holds(e.When)
	if l.Failed, l.SameWhen = status == failed, status == unchanged || holds && r.unsure; !holds && !l.SameWhen {
		return l, !absent
	}
	if e.Operation == Remove {
		r.removes++
	}
	if e.ID == nil {
		l.IDs = []string{names.Any}
	} else if !r.subjects(&l) {
		return l, false
	}
	if len(l.IDs) == 0 && !l.SameIDs {
		return l, true
	}
	// Without its condition a tuple would grant more than was meant.
	if l.Condition, status = r.condition(e); status == failed {
		l.IDs, l.Failed, l.SameIDs = nil, true, false
	}
	l.SameCondition = status == unchanged
	return l, true
}

func (r *reader) subjects(l *List) (said bool) {
	value, status := r.evaluate(l.ID)
	if l.Failed, l.SameIDs = status == failed, status == unchanged; status != good {
		return true
	}
	if l.Operation == Remove && value.Nothing() {
		r.absent++
	}
	for _, element := range value.Values() {
		if element.Nothing() {
			continue
		}
		if id, err := element.Text(); r.shaped(l.ID, err) == good {
			l.IDs = append(l.IDs, id)
		} else {
			l.Failed = true
		}
	}
	return !value.Absent()
}

func (r *reader) condition(e *Entry) (tuple.Condition, status) {
	var context zed.Context
	var expiry time.Time
	if e.Context != nil {
		value, status := r.evaluate(e.Context)
		if status != good {
			return tuple.Condition{}, status
		}
		var err error
		if context, err = value.Context(); err == nil {
			err = e.Caveat.Check(context)
		}
		if r.shaped(e.Context, err) != good {
			return tuple.Condition{}, failed
		}
	}
	if e.Expires != nil {
		value, status := r.evaluate(e.Expires)
		if status == good && !value.Nothing() {
			var err error
			expiry, err = value.Time()
			status = r.shaped(e.Expires, err)
		}
		if status != good {
			return tuple.Condition{}, status
		}
	}
	condition := tuple.Condition{Caveat: tuple.NewCaveat(e.Subject.Caveat, context)}.Until(expiry.Truncate(time.Second))
	if len(condition.Encode()) > maxContext {
		return tuple.Condition{}, r.shaped(e.Context, errors.New("the context is larger than the limit of 2 KiB"))
	}
	return condition, good
}
