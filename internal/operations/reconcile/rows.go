package reconcile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// tableScope reconciles the rows of a table. Most rows have not changed, so it first compares a
// digest of the tuples that each gives, and runs the engine only on the rest.
type tableScope struct {
	*corrector
	table string
	// restored has the resources that were deleted and exist again. The delete removed tuples that
	// rows may still list, so the digest proves nothing for a row that concerns one of them.
	restored map[string]bool
}

func newTableScope(c *corrector, table string) (*tableScope, error) {
	mappings := c.policy.Mappings()
	if mappings == nil {
		mappings = mapping.New(nil)
	}
	if mappings.OfTable(table) == nil {
		hint := mappings.Hint(mapping.OnTable, table)
		return nil, fmt.Errorf("%w: no mapping of rows matches table %s%s", ErrUnknown, text.Quote(table), hint)
	}
	restored, err := restoredResources(c.state, c.policy)
	if err != nil {
		return nil, err
	}
	return &tableScope{corrector: c, table: table, restored: restored}, nil
}

func restoredResources(state workingState, p *policy.Policy) (map[string]bool, error) {
	restored := map[string]bool{}
	for _, t := range p.Types() {
		if !p.CanDelete(t) {
			continue
		}
		err := state.EachWithPrefix(p.IDPrefix(t), func(id string, stored []byte) error {
			r, err := record.Parse(id, stored)
			if err != nil {
				return err
			}
			if !r.Deleted && !r.Deletes.IsZero() {
				restored[id] = true
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return restored, nil
}

func (s *tableScope) idPrefix() string { return op.RowPrefix(s.table) }

func (s *tableScope) parse(line eventfile.Event) ([]entry, error) {
	plan := planner.Plan(s.policy, s.putRow(line.Payload).Event(planner.Reconciled))
	if plan.Problem != nil {
		return nil, errors.New(plan.Problem.Detail)
	}
	row := exportedRow{
		digest:  engine.PlannedRowDigest(plan.Row()),
		line:    uint64(line.Line),
		payload: line.Payload,
	}
	return []entry{{id: plan.Row().Record, data: packRow(row)}}, nil
}

func (s *tableScope) correctListed(id string, stored []byte, entries [][]byte) error {
	row := unpackRow(entries[len(entries)-1])
	if len(entries) > 1 {
		return fmt.Errorf("%w: line %d: an earlier row has the same key, %s", ErrExport, row.line, s.nameOf(id))
	}
	r, readErr := openRecord(s.state, id, stored)
	s.result.Tuples += len(r.Slot(record.RowTuples).Values())
	unchanged := s.isSurelyUnchanged(r, row)
	if err := readErr(); err != nil {
		return err
	}
	if unchanged {
		return nil
	}
	kind := Missing
	if r.Known && !r.Deleted {
		kind = Different
	}
	return s.correct(kind, s.nameOf(id), s.putRow(row.payload))
}

func (s *tableScope) isSurelyUnchanged(r *record.Record, row exportedRow) bool {
	concernsRestored := false
	digest := engine.StoredRowDigest(r, func(resource string) {
		if s.restored[resource] {
			concernsRestored = true
		}
	})
	// A record that has no digest gives 0.
	return digest != 0 && digest == row.digest && !concernsRestored
}

func (s *tableScope) checkUnlisted(id string, stored []byte) (leftOver bool, err error) {
	r, readErr := openRecord(s.state, id, stored)
	tuples := r.Slot(record.RowTuples).Values()
	resources := r.Slot(record.RowResources).Values()
	s.result.Tuples += len(tuples)
	return len(tuples) > 0 || len(resources) > 0, readErr()
}

func (s *tableScope) removeLeftOver(id string) error {
	command := eventlog.Command{Correction: &correction.Correction{Table: s.table, Gone: id}}
	return s.correct(LeftOver, s.nameOf(id), command)
}

// putRow returns the command that says what a row holds.
func (s *tableScope) putRow(payload []byte) eventlog.Command {
	return eventlog.Command{Correction: &correction.Correction{Table: s.table, Row: payload}}
}

// nameOf returns a row as people write it, such as "public.memberships eng,ann".
func (s *tableScope) nameOf(id string) string {
	key := strings.Split(strings.TrimPrefix(id, s.idPrefix()), ":")
	for i, column := range key {
		key[i] = names.Unescape(column)
	}
	return s.table + " " + strings.Join(key, ",")
}
