package reconcile

import (
	"encoding/binary"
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
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// rows reconciles a table. Most rows are as they were, and a digest of what each gives shows that.
type rows struct {
	*Plan
	// reborn has the resources that were deleted and are back, because their tuples ended under the rows that still give them.
	reborn map[string]bool
}

func (p *Plan) rows() (subject, error) {
	mappings := p.state.Policy.Policy.Mappings()
	if mappings == nil {
		mappings = mapping.New(nil)
	}
	if mappings.OfTable(p.request.Table) == nil {
		return nil, fmt.Errorf("%w: no mapping of rows matches table %s%s", ErrUnknown, text.Quote(p.request.Table), mappings.Hint(mapping.OnTable, p.request.Table))
	}
	t := &rows{p, map[string]bool{}}
	for _, kind := range p.state.Policy.Policy.Types() {
		if !p.state.Policy.Policy.CanDelete(kind) {
			continue
		}
		if err := p.state.EachWithPrefix(p.state.Policy.Policy.IDPrefix(kind), func(id string, stored []byte) error {
			r, err := record.Parse(id, stored)
			if !r.Deleted && !r.Deletes.IsZero() {
				t.reborn[id] = true
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *rows) prefix() string { return op.RowPrefix(t.request.Table) }

func (t *rows) command(c correction.Correction) eventlog.Command {
	c.Table = t.request.Table
	return eventlog.Command{Correction: &c}
}

func (t *rows) read(line eventfile.Event, each func(string, []byte)) error {
	plan := planner.Plan(t.state.Policy.Policy, t.command(correction.Correction{Row: line.Payload}).Event(planner.Reconciled))
	if plan.Problem != nil {
		return errors.New(plan.Problem.Detail)
	}
	id, digest := plan.Row().Record, engine.PlannedRowDigest(plan.Row())
	each(id, append(binary.AppendUvarint(binary.LittleEndian.AppendUint64(nil, digest), uint64(line.Line)), line.Payload...))
	return nil
}

func (t *rows) shown(id string) string {
	key := strings.Split(strings.TrimPrefix(id, t.prefix()), ":")
	for i := range key {
		key[i] = names.Unescape(key[i])
	}
	return t.request.Table + " " + strings.Join(key, ",")
}

func (t *rows) compare(id string, stored []byte, said [][]byte) error {
	line, size := binary.Uvarint(said[len(said)-1][8:])
	if len(said) > 1 {
		return fmt.Errorf("%w: line %d: an earlier row has the same key, %s", ErrExport, line, t.shown(id))
	}
	r, failure := t.open(id, stored)
	t.Tuples += len(r.Slot(record.RowTuples).Values())
	suspect := false
	digest := engine.StoredRowDigest(r, func(id string) { suspect = suspect || t.reborn[id] })
	if err := failure(); err != nil || digest != 0 && !suspect && digest == binary.LittleEndian.Uint64(said[0]) {
		return err
	}
	return t.correct(map[bool]Kind{true: Different, false: Missing}[r.Known && !r.Deleted], t.shown(id), t.command(correction.Correction{Row: said[0][8+size:]}))
}

func (t *rows) stands(id string, stored []byte) (bool, error) {
	r, failure := t.open(id, stored)
	gives := len(r.Slot(record.RowTuples).Values())
	t.Tuples += gives
	return gives+len(r.Slot(record.RowResources).Values()) > 0, failure()
}

func (t *rows) end(id string) error {
	return t.correct(LeftOver, t.shown(id), t.command(correction.Correction{Gone: id}))
}
