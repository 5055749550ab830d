package rig

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/test/model"
)

// Audit follows SpiceDB's Watch, and checks every committed revision against the model.
type Audit struct {
	// Truth stands for the log up to where the audit has got.
	Truth Truth

	mu      sync.Mutex
	events  map[uint64]expected
	waiting [][]*v1.RelationshipUpdate
	model   *model.Model
	at      uint64
	tuples  map[string]bool
	// between holds the revisions since the last one that claimed to be a prefix.
	between   [][]string
	revisions int
	err       error
}

// Truth is what some events should leave.
type Truth interface {
	Tuples() []string
	// Covers reports whether other tuples give no access that these do not.
	Covers(tuples []string) bool
}

type expected struct {
	bad   bool
	apply func()
}

// generated is the truth under a generated schema, where fewer tuples always give less.
type generated struct{ *model.Model }

func (g generated) Covers(tuples []string) bool {
	allowed := strings.Fields(strings.ReplaceAll(strings.Join(g.Tuples(), " "), Namespace, ""))
	slices.Sort(allowed)
	return !slices.ContainsFunc(tuples, func(tuple string) bool {
		_, found := slices.BinarySearch(allowed, tuple)
		return !found
	})
}

// StartAudit starts to watch a SpiceDB that has the schema and no tuples.
func (r *Rig) StartAudit() *Audit {
	r.T.Helper()
	a := &Audit{model: model.New(), events: map[uint64]expected{}, tuples: map[string]bool{}}
	a.Truth = generated{a.model}
	_, after := r.Schema()
	client := r.Client
	ctx, cancel := context.WithCancel(r.T.Context())
	r.T.Cleanup(cancel)
	go func() {
		for seen := map[string]bool{}; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			stream, err := client.Watch(ctx, &v1.WatchRequest{OptionalStartCursor: after})
			for err == nil {
				var response *v1.WatchResponse
				// On Postgres, Watch repeats the revisions that a slow transaction, such as a schema's, has overlapped.
				if response, err = stream.Recv(); err == nil && !seen[response.GetChangesThrough().GetToken()] {
					after = response.GetChangesThrough()
					seen[after.GetToken()] = true
					a.observe(response.GetUpdates())
				}
			}
		}
	}()
	return a
}

// Expect tells the audit of an event, before Err is next called. The model passes over every other message.
func (a *Audit) Expect(sequence uint64, event model.Event) {
	a.ExpectAny(sequence, event.Bad, func() { a.model.Apply(event) })
}

// ExpectAny is Expect for another Truth, which apply moves on.
func (a *Audit) ExpectAny(sequence uint64, bad bool, apply func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.events[sequence] = expected{bad, apply}
}

func (a *Audit) observe(updates []*v1.RelationshipUpdate) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(updates) > 0 {
		a.waiting = append(a.waiting, updates)
	}
}

// Err checks the revisions that have come, and returns the first broken promise so far.
func (a *Audit) Err() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for ; a.err == nil && len(a.waiting) > 0; a.waiting = a.waiting[1:] {
		for _, update := range a.waiting[0] {
			if tuple := Text(update.GetRelationship()); update.GetOperation() == v1.RelationshipUpdate_OPERATION_DELETE {
				delete(a.tuples, tuple)
			} else {
				a.tuples[tuple] = true
			}
		}
		a.revisions++
		if err := a.check(); err != nil {
			a.err = fmt.Errorf("revision %d: %w", a.revisions, err)
		}
	}
	return a.err
}

func (a *Audit) check() error {
	all := slices.Sorted(maps.Keys(a.tuples))
	tuples := slices.DeleteFunc(slices.Clone(all), IsOwn)
	cursors := slices.DeleteFunc(all, func(tuple string) bool { return !IsOwn(tuple) || strings.Contains(tuple, "=gate#") })
	// An import leaves its announcement beside its cursor.
	if len(cursors) == 2 {
		cursors = slices.DeleteFunc(cursors, func(tuple string) bool {
			return strings.Contains(tuple, "/importing/") || strings.Contains(tuple, "/loading/")
		})
	}
	if len(cursors) != 1 {
		return fmt.Errorf("the cursors are %v", cursors)
	}
	fields := strings.Split(cursors[0][strings.LastIndex(cursors[0], ":")+1:], "/")
	sequence, _ := strconv.ParseUint(fields[2], 10, 64)
	if sequence < a.at {
		return fmt.Errorf("the cursor went back from %d to %d", a.at, sequence)
	}
	if fields[5] != "settled" && fields[5] != "importing" {
		a.between = append(a.between, tuples)
		return nil
	}
	// A write in pieces may allow less than a prefix of the log, and never more.
	for ; ; a.at++ {
		a.between = slices.DeleteFunc(a.between, a.Truth.Covers)
		if a.at == sequence {
			break
		}
		if event, found := a.events[a.at+1]; found {
			event.apply()
		}
	}
	if len(a.between) > 0 {
		return fmt.Errorf("on the way to sequence %d, SpiceDB allowed more than any prefix of the log", sequence)
	}
	if err := Compare(a.Truth.Tuples(), tuples); err != nil {
		return fmt.Errorf("SpiceDB is not the result of the log up to its cursor, %d: %w", sequence, err)
	}
	return nil
}

// Finish waits for the whole log, and checks the end state and the dead letters.
func (a *Audit) Finish(r *Rig) {
	r.T.Helper()
	status := r.Settle()
	Eventually(r.T, "Watch to show the whole log", func() error {
		if Must(r.T, a.Err()); a.at < status.Last {
			return fmt.Errorf("it is at sequence %d", a.at)
		}
		return nil
	})
	Must(r.T, Compare(a.Truth.Tuples(), r.Tuples()))
	var want, got []string
	for sequence, event := range a.events {
		if event.bad {
			want = append(want, fmt.Sprint(sequence))
		}
	}
	letters := JSON[[]struct{ Sequence int }](r.Run(0, "dlq", "list", "--json"))
	for _, letter := range letters {
		got = append(got, strconv.Itoa(letter.Sequence))
	}
	if err := Compare(want, got); err != nil || status.DeadLetters != len(letters) {
		r.T.Fatalf("want %d dead letters: %+v, %v", len(letters), status, err)
	}
	r.Run(0, "verify")
	r.T.Logf("checked %d revisions of %d messages, with %d dead letters", a.revisions, status.Last, len(letters))
}
