package rig

import (
	"context"
	"errors"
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
	mu     sync.Mutex
	log    []model.Event
	model  *model.Model
	at     int
	tuples map[string]bool
	// between holds the revisions since the last one that claimed to be a prefix.
	between   [][]string
	revisions int
	err       error
}

// StartAudit starts to watch a SpiceDB that has the schema and no tuples.
func (r *Rig) StartAudit() *Audit {
	r.T.Helper()
	a := &Audit{model: model.New(), tuples: map[string]bool{}}
	_, after := r.Schema()
	client := r.Client
	ctx, cancel := context.WithCancel(r.T.Context())
	r.T.Cleanup(cancel)
	go func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			stream, err := client.Watch(ctx, &v1.WatchRequest{OptionalStartCursor: after})
			for err == nil {
				var response *v1.WatchResponse
				if response, err = stream.Recv(); err == nil {
					after = response.GetChangesThrough()
					a.observe(response.GetUpdates())
				}
			}
		}
	}()
	return a
}

// Expect tells the audit of the log's next events, before they are published.
func (a *Audit) Expect(events ...model.Event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.log = append(a.log, events...)
}

func (a *Audit) observe(updates []*v1.RelationshipUpdate) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err != nil || len(updates) == 0 {
		return
	}
	for _, update := range updates {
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

func (a *Audit) check() error {
	all := slices.Sorted(maps.Keys(a.tuples))
	tuples := slices.DeleteFunc(slices.Clone(all), IsOwn)
	cursors := slices.DeleteFunc(all, func(tuple string) bool { return !IsOwn(tuple) || strings.Contains(tuple, "=gate#") })
	if len(cursors) != 1 {
		return fmt.Errorf("the cursors are %v", cursors)
	}
	fields := strings.Split(cursors[0][strings.LastIndex(cursors[0], ":")+1:], "/")
	sequence, _ := strconv.Atoi(fields[2])
	if sequence < a.at || sequence > len(a.log) {
		return fmt.Errorf("the cursor went from %d to %d, in a log of %d", a.at, sequence, len(a.log))
	}
	if fields[5] != "settled" {
		a.between = append(a.between, tuples)
		return nil
	}
	// A write in pieces may hold less than a prefix of the log, and never more.
	for ; ; a.at++ {
		if len(a.between) > 0 {
			prefix := strings.ReplaceAll(strings.Join(a.model.Tuples(), " "), Namespace, "")
			allowed := strings.Fields(prefix)
			slices.Sort(allowed)
			a.between = slices.DeleteFunc(a.between, func(state []string) bool { return isSubset(state, allowed) })
		}
		if a.at == sequence {
			break
		}
		a.model.Apply(a.log[a.at])
	}
	if len(a.between) > 0 {
		return fmt.Errorf("on the way to sequence %d, SpiceDB held more than any prefix of the log", sequence)
	}
	if err := Compare(a.model.Tuples(), tuples); err != nil {
		return fmt.Errorf("SpiceDB is not the result of the log up to its cursor, %d: %w", sequence, err)
	}
	return nil
}

func isSubset(tuples, sorted []string) bool {
	return !slices.ContainsFunc(tuples, func(tuple string) bool {
		_, found := slices.BinarySearch(sorted, tuple)
		return !found
	})
}

// Err returns the first broken promise so far.
func (a *Audit) Err() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.err
}

// Finish waits for the whole log, and checks the end state and the dead letters.
func (a *Audit) Finish(r *Rig) {
	r.T.Helper()
	Eventually(r.T, "Watch to show the whole log", func() error {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.err == nil && a.at < len(a.log) {
			return errors.New("it is at sequence " + strconv.Itoa(a.at))
		}
		return nil
	})
	Must(r.T, a.Err())
	status := r.Settle()
	a.mu.Lock()
	defer a.mu.Unlock()
	r.Expect(a.model.Tuples()...)
	var want, got []string
	for i, event := range a.log {
		if event.Bad {
			want = append(want, strconv.Itoa(i+1))
		}
	}
	for _, letter := range JSON[[]struct{ Sequence int }](r.Run(0, "dlq", "list", "--json")) {
		got = append(got, strconv.Itoa(letter.Sequence))
	}
	if err := Compare(want, got); err != nil || status.DeadLetters != len(want) || status.Last != uint64(len(a.log)) {
		r.T.Fatalf("want %d events and %d dead letters: %+v, %v", len(a.log), len(want), status, err)
	}
	r.Run(0, "verify")
	r.T.Logf("checked %d revisions of %d events, with %d dead letters", a.revisions, len(a.log), len(want))
}
