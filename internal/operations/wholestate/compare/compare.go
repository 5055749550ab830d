// Package compare is the third stage of the pipeline. It finds how SpiceDB differs from a state, and
// changes neither.
package compare

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Comparer compares states.
type Comparer struct {
	// Namespace is for listing tuples in SpiceDB's notation.
	Namespace string
	Scratch   *scratch.DB
	Progress  progress.Func
}

// Drift is how SpiceDB differs from a state. A tuple with the wrong condition is both missing and
// extra.
//
// A Drift holds an index of all the state's tuples, so drop one before making the next. Its lists
// read the state, whose tuples must not change while they are in use.
type Drift struct {
	Missing, Extra *Tuples
	// Foreign tuples are those that relsync does not answer for.
	Foreign *Tuples
	// Retired counts those of the foreign tuples that the policy does not allow.
	Retired int
	Repair  Repair
	// Move goes with the Repair, which leaves out the tuples that only change their names.
	Move Move

	// Cursor is SpiceDB's at the revision that was compared, and Sequence is how far the state was.
	Cursor   spicedb.Cursor
	Sequence uint64
	// Began is when that revision was SpiceDB's newest.
	Began time.Time

	// altered has SpiceDB's side of the repair's Changes.
	altered    *Tuples
	directions directions
}

// Repair is all the writes that mend a drift.
type Repair struct {
	Deletes *Tuples
	// Changes give a tuple that is there another condition.
	Changes   *Tuples
	Additions *Tuples
}

// Len returns the number of writes.
func (r Repair) Len() int { return r.Deletes.Len + r.Changes.Len + r.Additions.Len }

// Clean reports whether SpiceDB holds what the state does.
func (d *Drift) Clean() bool { return d.Missing.Len == 0 && d.Extra.Len == 0 }

// OnlyForeign returns the drift with nothing missing or extra, and so with nothing to repair.
func (d *Drift) OnlyForeign() *Drift {
	none := &Tuples{}
	only := *d
	only.Missing = none
	only.Extra = none
	only.altered = none
	only.Repair = Repair{Deletes: none, Changes: none, Additions: none}
	return &only
}

// Aligned reports whether a cursor is settled at a state's very position. Only then is a difference
// between the two a fault.
func Aligned(s *state.State, cursor spicedb.Cursor) bool {
	return cursor.Phase == spicedb.Committed && deployment.PositionOf(cursor) == s.At.Position
}

// Scope says which of SpiceDB's tuples the state answers for.
type Scope uint8

const (
	// OwnTuples lists other writers' tuples, and retired ones, as foreign.
	OwnTuples Scope = iota
	// AllTuples counts them as extra, so that the repair deletes them.
	AllTuples
)

// WithSpiceDB exports a view of SpiceDB, and compares it with a state.
func (c *Comparer) WithSpiceDB(ctx context.Context, s *state.State, view deployment.View, scope Scope) (*Drift, error) {
	run, err := c.start(s, view, scope)
	if err != nil {
		return nil, err
	}
	run.mover = c.newMover(s.Policy, view)
	var exported uint64
	err = view.Export(ctx, func(t tuple.Tuple) error {
		exported++
		if exported%1000 == 0 {
			c.Progress.Report("reading SpiceDB", exported, 0)
		}
		return run.see(t)
	})
	if err != nil {
		return nil, err
	}
	if err := run.mover.waiting.Each(run.seeOriginal); err != nil {
		return nil, err
	}
	// The time is taken after the export, because SpiceDB goes by its clock as it reads.
	if err := run.excuseExpired(time.Now()); err != nil {
		return nil, err
	}
	return run.drift(view.Taken), nil
}

// comparison is one run of WithSpiceDB.
type comparison struct {
	comparer   *Comparer
	state      *state.State
	scope      Scope
	cursor     spicedb.Cursor
	directions directions
	// These are the forms that only earlier policies had, by whether their tuples were to be removed.
	prunedForms, keptForms map[policylog.Form]bool

	index *index
	// wanted counts the tuples that SpiceDB should have. The other two count those with that finding.
	wanted, matched, changed int
	// firstExpiry is when the first of the state's tuples ends, or zero.
	firstExpiry time.Time

	extra, foreign, deletes, altered *Tuples
	retired                          int
	mover                            mover
}

// start indexes the state's tuples.
func (c *Comparer) start(s *state.State, view deployment.View, scope Scope) (*comparison, error) {
	run := &comparison{
		comparer:    c,
		state:       s,
		scope:       scope,
		prunedForms: policylog.Set(s.Policy.AlreadyPruned),
		keptForms:   policylog.Set(s.Policy.Retired),
		cursor:      view.Cursor,
		directions:  directions{policy: s.Policy.Policy, stored: view.Schema, namespace: c.Namespace},
		altered:     c.newTuples(),
		index:       newIndex(),
		extra:       c.newTuples(),
		foreign:     c.newTuples(),
		deletes:     c.newTuples(),
	}
	err := s.EachTuple(func(t tuple.Tuple) error {
		run.expect(t)
		return nil
	})
	if err != nil {
		return nil, err
	}
	run.index.sort()
	return run, nil
}

func (c *comparison) expect(t tuple.Tuple) {
	if c.state.Policy.Policy.AllowsTuple(t) {
		c.index.add(t, missing)
		c.wanted++
	} else {
		c.index.add(t, unwanted)
	}
	expiry := t.Condition.Expiry
	if !expiry.IsZero() && (c.firstExpiry.IsZero() || expiry.Before(c.firstExpiry)) {
		c.firstExpiry = expiry
	}
}

// see takes one of SpiceDB's tuples.
func (c *comparison) see(t tuple.Tuple) error {
	if c.isToMove(t) {
		return c.mover.waiting.add(t)
	}
	entry, sameCondition := c.index.find(t)
	switch {
	case entry == nil || entry.finding() == unwanted:
		return c.seeUnexpected(t)
	case sameCondition:
		entry.setFinding(matched)
		c.matched++
		return nil
	default:
		entry.setFinding(changed)
		c.changed++
		return errors.Join(c.extra.add(t), c.altered.add(t))
	}
}

// seeUnexpected decides whether a tuple that the state does not give is extra or foreign.
func (c *comparison) seeUnexpected(t tuple.Tuple) error {
	// A subject of another namespace was never the policy's, so it has not been retired.
	ofOtherNamespace := strings.HasPrefix(t.Subject.Type, "/")
	isRetired := !c.state.Policy.Policy.AllowsTuple(t) && !ofOtherNamespace

	edit := c.state.Edit()
	var isExtra bool
	switch {
	case c.scope == AllTuples:
		isExtra = true
	case isRetired:
		isExtra = c.isEndedThoughRetired(edit, t)
	default:
		isExtra = engine.Decides(c.state.Policy.Policy, edit, t) || c.awaitsSweep(edit, t) || c.isDecidedUnderNewName(edit, t)
	}
	if err := edit.Err(); err != nil {
		return err
	}

	if !isExtra {
		if isRetired {
			c.retired++
		}
		return c.foreign.add(t)
	}
	if err := c.extra.add(t); err != nil {
		return err
	}
	return c.deletes.add(t)
}

// isEndedThoughRetired reports whether a retired tuple was pruned, or had been revoked before.
func (c *comparison) isEndedThoughRetired(edit *record.Edit, t tuple.Tuple) bool {
	form := policylog.FormOf(t)
	if c.keptForms[form] {
		return engine.Decides(c.state.Policy.Policy, edit, t) && !engine.HasTuple(edit, t)
	}
	return c.prunedForms[form]
}

// awaitsSweep reports whether another writer's grant is ended by a delete that SpiceDB has yet to get.
// A worker would have looked in SpiceDB for it, but the pipeline folds without.
func (c *comparison) awaitsSweep(edit *record.Edit, t tuple.Tuple) bool {
	knowsHowFarSpiceDBIs := c.cursor.Sequence > 0 && c.cursor.Log == c.state.At.Log
	return knowsHowFarSpiceDBIs && c.directions.of(t) == zed.Widens &&
		engine.EndedAfter(c.state.Policy.Policy, edit, t, c.cursor.Sequence)
}

// excuseExpired keeps a tuple that has expired from counting as missing.
func (c *comparison) excuseExpired(now time.Time) error {
	if c.firstExpiry.IsZero() || c.firstExpiry.After(now) {
		return nil
	}
	return c.state.EachTuple(func(t tuple.Tuple) error {
		if !t.Condition.Expired(now) {
			return nil
		}
		if entry, _ := c.index.find(t); entry.finding() == missing {
			entry.setFinding(unwanted)
			c.wanted--
		}
		return nil
	})
}

func (c *comparison) drift(began time.Time) *Drift {
	absent := c.wanted - c.matched - c.changed
	return &Drift{
		Missing: c.withCopies(c.withFinding(absent+c.changed, missing, changed)),
		Extra:   c.extra,
		Foreign: c.foreign,
		Retired: c.retired,
		Repair: Repair{
			Deletes:   c.deletes,
			Changes:   c.withFinding(c.changed, changed),
			Additions: c.withFinding(absent, missing),
		},
		Move:       c.mover.Move,
		Cursor:     c.cursor,
		Began:      began,
		altered:    c.altered,
		directions: c.directions,
		Sequence:   c.state.At.Sequence,
	}
}

// withFinding lists some of the state's tuples. They can be all of them, so they are picked from the
// state each time, and not stored a second time.
func (c *comparison) withFinding(count int, findings ...finding) *Tuples {
	scan := func(each func(tuple.Tuple) error) error {
		return c.state.EachTuple(func(t tuple.Tuple) error {
			if entry, _ := c.index.find(t); entry != nil && slices.Contains(findings, entry.finding()) {
				return each(t)
			}
			return nil
		})
	}
	return &Tuples{Len: count, comparer: c.comparer, scan: scan}
}
