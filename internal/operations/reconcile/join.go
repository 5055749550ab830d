package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// subject is what is being reconciled: a type's resources, or a table's rows.
type subject interface {
	// prefix starts the IDs of its records.
	prefix() string
	// read passes on what a line of the export says, by record.
	read(line eventfile.Event, each func(id string, said []byte)) error
	// compare corrects one that the export lists. Its record is empty if it has none.
	compare(id string, stored []byte, said [][]byte) error
	// stands reports whether one that the export lacks exists, and end corrects that.
	stands(id string, stored []byte) (bool, error)
	end(id string) error
}

const separator = "\x00"

type pair struct {
	key   string
	value []byte
}

// stage reads the export on one core, and sorts it on another.
func (p *Plan) stage(ctx context.Context, s subject) error {
	chunks, lines := make(chan []pair, 4), uint64(0)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		var chunk []pair
		size := 0
		flush := func() error {
			select {
			case chunks <- chunk:
				chunk, size = nil, 0
				p.request.Progress("reading the export", lines, 0)
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		err := eventfile.Stream(p.request.Export, func(line eventfile.Event) error {
			if err := s.read(line, func(id string, said []byte) {
				lines++
				chunk, size = append(chunk, pair{fmt.Sprintf("%s%s%010x", id, separator, lines), said}), size+len(said)+64
			}); err != nil {
				return &eventfile.LineError{Line: line.Line, Err: err}
			} else if size < 256<<10 {
				return nil
			}
			return flush()
		})
		if _, bad := errors.AsType[*eventfile.LineError](err); bad {
			return fmt.Errorf("%w: %w", ErrExport, err)
		} else if err != nil {
			return err
		}
		return flush()
	})
	group.Go(func() error {
		for chunk := range chunks {
			for _, said := range chunk {
				if err := p.staged.Set(said.key, said.value); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil || lines > 0 {
		p.lines = lines
		return err
	}
	return fmt.Errorf("%w: the export is empty, which would mean that nothing exists", ErrExport)
}

// join walks the export and the state side by side. What is left over goes last, so that a tuple which another row now gives never ends.
func (p *Plan) join(ctx context.Context, s subject) (err error) {
	export, leftOver, done := p.staged.Scan(scratch.Range{}), p.state.NewSpace(), uint64(0)
	defer func() { err = cmp.Or(err, export.Close()) }()
	more := export.Next()
	idOf := func() string {
		id, _, _ := strings.Cut(export.Key, separator)
		return id
	}
	compare := func(stored []byte) error {
		id, said := idOf(), [][]byte(nil)
		for ; more && idOf() == id; more = export.Next() {
			said, done = append(said, slices.Clone(export.Value)), done+1
		}
		if p.Listed++; p.Listed%1000 == 0 {
			p.request.Progress("comparing", done, p.lines)
		}
		return cmp.Or(ctx.Err(), s.compare(id, stored, said))
	}
	err = p.state.EachWithPrefix(s.prefix(), func(id string, stored []byte) error {
		for more && idOf() < id {
			if err := compare(nil); err != nil {
				return err
			}
		}
		if more && idOf() == id {
			return compare(stored)
		}
		if stands, err := s.stands(id, stored); !stands || err != nil {
			return err
		}
		return leftOver.Set(id, nil)
	})
	for err == nil && more {
		err = compare(nil)
	}
	if err != nil {
		return err
	}
	return leftOver.Each(scratch.Range{}, func(id string, _ []byte) error { return cmp.Or(ctx.Err(), s.end(id)) })
}

// open returns a record with its pages.
func (p *Plan) open(id string, stored []byte) (r *record.Record, failure func() error) {
	if record.HasPages(stored) {
		edit := p.state.Edit()
		return edit.Get(id), edit.Err
	}
	r, err := record.Parse(id, stored)
	return r, func() error { return err }
}
