package reconcile

import (
	"context"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// scope is what is being reconciled: the resources of a type, or the rows of a table.
type scope interface {
	// idPrefix starts the ID of each of its records.
	idPrefix() string
	// parse returns what a line of the export says. It sees every line before the methods below run.
	parse(line eventfile.Event) ([]entry, error)
	// correctListed corrects a record that the export lists. Stored is nil if the state lacks it.
	correctListed(id string, stored []byte, entries [][]byte) error
	// checkUnlisted is for a record that the export lacks. It counts the record's tuples, and says
	// whether anything of it is left to remove.
	checkUnlisted(id string, stored []byte) (leftOver bool, err error)
	// removeLeftOver corrects such a record.
	removeLeftOver(id string) error
}

// join is a merge join: it walks the state and the export side by side, both in the order of IDs.
type join struct {
	scope    scope
	state    workingState
	export   *exportCursor
	result   *Result
	progress progress.Func
	// leftOver has the IDs of the records to remove as its keys.
	leftOver *scratch.Space
}

// run removes what is left over last. A tuple that has moved from one row to another then has its
// new row before it loses the old one, and so is never revoked on the way.
func (j *join) run(ctx context.Context) error {
	err := j.state.EachWithPrefix(j.scope.idPrefix(), func(id string, stored []byte) error {
		return j.visit(ctx, id, stored)
	})
	if err != nil {
		return err
	}
	for j.export.more {
		if err := j.correctNext(ctx, nil); err != nil {
			return err
		}
	}
	return j.leftOver.Each(scratch.Range{}, func(id string, _ []byte) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return j.scope.removeLeftOver(id)
	})
}

// visit takes the next record of the state, after those of the export that sort before it.
func (j *join) visit(ctx context.Context, id string, stored []byte) error {
	for j.export.more && j.export.id() < id {
		if err := j.correctNext(ctx, nil); err != nil {
			return err
		}
	}
	if j.export.more && j.export.id() == id {
		return j.correctNext(ctx, stored)
	}
	leftOver, err := j.scope.checkUnlisted(id, stored)
	if err != nil || !leftOver {
		return err
	}
	return j.leftOver.Set(id, nil)
}

// correctNext compares the export's next record with its stored value, which is nil if it has none.
func (j *join) correctNext(ctx context.Context, stored []byte) error {
	const progressInterval = 1000
	id, entries := j.export.take()
	j.result.Listed++
	if j.result.Listed%progressInterval == 0 {
		j.progress.Report("comparing", j.export.taken, j.export.total)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return j.scope.correctListed(id, stored, entries)
}
