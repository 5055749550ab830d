package oracle

import (
	"fmt"
	"maps"
	"slices"
)

// Letter is a dead letter, in any state.
type Letter struct {
	Sequence uint64
	State    string
	Revokes  []string
	Omitted  int  `json:"revokes_omitted"`
	Unknown  bool `json:"revokes_unknown"`
}

// mayFail reports whether relsync is allowed to leave a change's revocation of a tuple undone, with a dead letter.
func (c *change) mayFail(tuple string) bool {
	switch c.verb {
	case "delete":
		return false
	case "remove":
		return c.misspelt || needsWide(tuple)
	}
	return c.badTime || needsWide(fmt.Sprint(c.fields))
}

// lastWords returns, of the changes that were delivered up to a sequence, the last to grant
// a tuple, and those after it that revoke the tuple.
func (o *Oracle) lastWords(tuple string, upTo uint64) (grant *change, revocations []*change) {
	for _, d := range o.delivered {
		if d.at <= upTo && d.grants[tuple] && (grant == nil || d.number > grant.number) {
			grant = d.change
		}
	}
	for _, d := range o.delivered {
		if d.at <= upTo && d.revokes[tuple] && (grant == nil || d.number > grant.number) {
			revocations = append(revocations, d.change)
		}
	}
	return grant, revocations
}

// CheckSafe holds at every revision: what the service revoked is not allowed again unless the service grants it again.
// The tuples are those at a sequence of the log.
func (o *Oracle) CheckSafe(tuples []string, at uint64) error {
	for _, tuple := range tuples {
		grant, revocations := o.lastWords(tuple, at)
		if grant == nil {
			return fmt.Errorf("at sequence %d, %s stands and was never granted", at, tuple)
		}
		if i := slices.IndexFunc(revocations, func(c *change) bool { return !c.mayFail(tuple) }); i >= 0 {
			return fmt.Errorf("at sequence %d, %s stands after %s", at, tuple, revocations[i])
		}
	}
	return nil
}

func (c *change) String() string {
	return fmt.Sprintf("change %d (sequence %d): %s %s %.200s", c.number, c.sequence, c.verb, c.resource, fmt.Sprint(c.fields))
}

// CheckSettled holds once all is delivered and applied: each difference from the truth has a dead
// letter, and one that leaves access standing says so. Letters list their tuples as tuples does.
func (o *Oracle) CheckSettled(tuples []string, letters []Letter) error {
	failed := map[*change][]Letter{}
	for _, d := range o.delivered {
		if i := slices.IndexFunc(letters, func(l Letter) bool { return l.Sequence == d.at && l.State != "resolved" }); i >= 0 {
			failed[d.change] = append(failed[d.change], letters[i])
		}
	}
	truth := o.truth()
	for _, tuple := range tuples {
		if !truth[tuple] && !o.explainsExtra(tuple, failed) {
			_, revocations := o.lastWords(tuple, ^uint64(0))
			return fmt.Errorf("%s stands, and no dead letter says so; it was revoked by %v", tuple, revocations)
		}
		if !o.grantedOtherwise(tuple, failed) {
			return fmt.Errorf("%s stands, and only a dropped event granted it", tuple)
		}
		delete(truth, tuple)
	}
	for _, tuple := range slices.Sorted(maps.Keys(truth)) {
		grant, _ := o.lastWords(tuple, ^uint64(0))
		if !o.explainsMissing(tuple, grant, failed) {
			return fmt.Errorf("%s is missing, with no dead letter; it was granted by %s", tuple, grant)
		}
	}
	return nil
}

// grantedOtherwise reports whether a change that was not dropped granted a tuple, after the last revocation that got through.
func (o *Oracle) grantedOtherwise(tuple string, failed map[*change][]Letter) bool {
	revoked := 0
	for _, d := range o.delivered {
		if d.revokes[tuple] && failed[d.change] == nil {
			revoked = max(revoked, d.number)
		}
	}
	return slices.ContainsFunc(o.delivered, func(d delivery) bool {
		return d.grants[tuple] && d.number > revoked && !o.wasDropped(d.change, failed[d.change])
	})
}

// wasDropped reports whether a change was dropped before any copy of it had got through.
func (o *Oracle) wasDropped(c *change, letters []Letter) bool {
	return slices.ContainsFunc(letters, func(dropped Letter) bool {
		return dropped.State == "dropped" && o.drops[dropped.Sequence] > 0 && !slices.ContainsFunc(o.delivered, func(d delivery) bool {
			return d.change == c && d.at <= o.drops[dropped.Sequence] && !slices.ContainsFunc(letters, func(l Letter) bool { return l.Sequence == d.at })
		})
	})
}

// explainsExtra wants a revocation that failed, after the last grant that did not. Its letter must name
// the tuple, unless it cannot know of it: because the grant came later than the letter, or is unreadable.
func (o *Oracle) explainsExtra(tuple string, failed map[*change][]Letter) bool {
	granted, arrived := 0, uint64(0)
	for _, d := range o.delivered {
		if d.grants[tuple] {
			if arrived = d.at; failed[d.change] == nil {
				granted = max(granted, d.number)
			}
		}
	}
	return slices.ContainsFunc(o.delivered, func(d delivery) bool {
		return d.revokes[tuple] && d.number > granted && slices.ContainsFunc(failed[d.change], func(l Letter) bool {
			late := arrived > l.Sequence || slices.ContainsFunc(o.acts, func(act uint64) bool { return act > l.Sequence })
			return l.State == "dropped" || l.Unknown || l.Omitted > 0 || slices.Contains(l.Revokes, tuple) || late
		})
	})
}

func (o *Oracle) explainsMissing(tuple string, grant *change, failed map[*change][]Letter) bool {
	if failed[grant] != nil || needsWide(tuple) && o.narrowed {
		return true
	}
	// After a delete, nothing counts until a create does.
	var create *change
	for _, d := range o.delivered {
		if d.resource == grant.resource && d.verb == "create" && (create == nil || d.number > create.number) {
			create = d.change
		}
	}
	return failed[create] != nil
}
