package replay

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// keySeparator is in no ID or name.
const keySeparator = "\x00"

func tupleKey(t tuple.Tuple) string {
	return strings.Join([]string{t.Resource.ID, t.Relation, t.Resource.Type, t.Subject.Type, t.Subject.ID, t.SubjectRelation, t.Condition.Encode()}, keySeparator)
}

func tupleOfKey(key string) tuple.Tuple {
	p := strings.SplitN(key, keySeparator, 7)
	return tuple.Tuple{
		Resource: tuple.Object{Type: p[2], ID: p[0]}, Relation: p[1],
		Subject: tuple.Object{Type: p[3], ID: p[4]}, SubjectRelation: p[5], Condition: tuple.DecodeCondition(p[6]),
	}
}

// Tuples is any number of tuples. It can be read until its Replay is closed.
type Tuples struct {
	Len  int
	r    *Replay
	each func(func(tuple.Tuple) error) error
	// space holds them in the order of their text, unless each works them out.
	space *scratch.Space
}

func (r *Replay) newTuples() *Tuples {
	set := &Tuples{r: r, space: r.db.NewSpace()}
	set.each = func(each func(tuple.Tuple) error) error {
		return set.space.Each(scratch.Range{}, func(_ string, value []byte) error { return each(tupleOfKey(string(value))) })
	}
	return set
}

func (set *Tuples) add(t tuple.Tuple) error {
	set.Len++
	return set.space.Set(t.Text(set.r.d.SpiceDB.Namespace()), []byte(tupleKey(t)))
}

// Lines passes on the tuples in SpiceDB's notation, sorted.
func (set *Tuples) Lines(each func(string)) error {
	if set.Len == 0 {
		return nil
	}
	sorted := set
	if set.space == nil {
		sorted = set.r.newTuples()
		if err := set.each(sorted.add); err != nil {
			return err
		}
	}
	return sorted.space.Each(scratch.Range{}, func(text string, _ []byte) error { each(text); return nil })
}

// Sample returns some of the tuples, or all if they are no more than that, in SpiceDB's notation and sorted.
func (set *Tuples) Sample(most int) ([]string, error) {
	lines := []string{}
	_, err := wasFound(set.each(func(t tuple.Tuple) error {
		if lines = append(lines, t.Text(set.r.d.SpiceDB.Namespace())); len(lines) >= most {
			return errFound
		}
		return nil
	}))
	slices.Sort(lines)
	return lines, err
}
