// Package importer turns the tuples that other writers have put in SpiceDB into entries of the log, so
// that a rebuild keeps them. It changes no access.
package importer

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// commandsPerAppend is how many commands are collected before they go to the log.
const commandsPerAppend = 1000

// Request is what an operator asks of an import.
type Request struct {
	wholestate.Options
	// DryRun only counts, and appends nothing.
	DryRun bool
}

// Result is the answer of relsync import.
type Result struct {
	Imported int `json:"imported"`
	Messages int `json:"messages"`
	// Last is the sequence of the last message appended, or 0.
	Last    uint64    `json:"last"`
	Skipped []Skipped `json:"skipped"`
}

// Skipped is a tuple that no event could have made.
type Skipped struct {
	Tuple string `json:"tuple"`
	Why   string `json:"why"`
}

// Import appends the foreign tuples to the log. Each message says as of which sequence it speaks, so
// it cannot undo a revocation that overtakes it.
func Import(ctx context.Context, d *deployment.Deployment, request Request) (Result, error) {
	var loaded load.Result
	var drift *compare.Drift
	pipeline, err := wholestate.Start(ctx, d, request.Options, func(p *wholestate.Pipeline) (err error) {
		loaded, drift, err = findForeign(ctx, p)
		return err
	})
	if err != nil {
		return Result{}, err
	}
	defer pipeline.Close()
	if loaded.Recreated {
		return Result{}, wholestate.ErrReplayFirst
	}

	run := importer{
		commands: commandMaker{state: loaded.State, policy: loaded.State.Policy.Policy, namespace: d.SpiceDB.Namespace()},
		log:      d.Log,
		dryRun:   request.DryRun,
		progress: request.Progress,
		result:   Result{Skipped: []Skipped{}},
	}
	err = run.importAll(ctx, drift.Foreign, pipeline.Scratch.NewSpace())
	slices.SortFunc(run.result.Skipped, func(a, b Skipped) int { return cmp.Compare(a.Tuple, b.Tuple) })
	return run.result, err
}

func findForeign(ctx context.Context, p *wholestate.Pipeline) (load.Result, *compare.Drift, error) {
	loaded, err := p.Loader.Load(ctx, load.Request{})
	if err != nil {
		return load.Result{}, nil, err
	}
	if err := p.CatchUpWithSpiceDB(ctx, &loaded, func() error { return nil }); err != nil {
		return load.Result{}, nil, err
	}
	drift, err := p.Comparer.WithSpiceDB(ctx, loaded.State, loaded.View, compare.OwnTuples)
	return loaded, drift, err
}

// importer is one run of Import.
type importer struct {
	commands commandMaker
	log      *eventlog.Log
	dryRun   bool
	progress progress.Func

	// pending holds the commands that have not been appended yet.
	pending []eventlog.Command
	result  Result
}

func (im *importer) importAll(ctx context.Context, foreign *compare.Tuples, space *scratch.Space) error {
	var done uint64
	err := eachGroup(foreign, im.commands.ownerOf, space, func(owner string, tuples []tuple.Tuple) error {
		made, err := im.commands.forResource(owner, tuples)
		if err != nil {
			return err
		}
		im.pending = append(im.pending, made.commands...)
		im.result.Imported += len(tuples) - len(made.skipped)
		im.result.Skipped = append(im.result.Skipped, made.skipped...)
		done += uint64(len(tuples))
		if len(im.pending) < commandsPerAppend {
			return nil
		}
		im.progress.Report("importing", done, uint64(foreign.Len))
		return im.appendPending(ctx)
	})
	if err != nil {
		return err
	}
	return im.appendPending(ctx)
}

func (im *importer) appendPending(ctx context.Context) error {
	messages := make([]*nats.Msg, len(im.pending))
	for i, command := range im.pending {
		messages[i] = im.log.CommandMessage(planner.Imported, command)
	}
	im.pending = nil
	im.result.Messages += len(messages)
	if im.dryRun || len(messages) == 0 {
		return nil
	}
	sequences, err := im.log.Append(ctx, messages...)
	if err != nil {
		return err
	}
	im.result.Last = sequences[len(sequences)-1]
	return nil
}

// eachGroup passes on the tuples of one owner at a time. They may not fit in memory all together, so
// it sorts them in an empty space.
func eachGroup(
	tuples *compare.Tuples, ownerOf func(tuple.Tuple) string, space *scratch.Space,
	each func(owner string, tuples []tuple.Tuple) error,
) error {
	err := tuples.Each(func(t tuple.Tuple) error {
		return space.Set(ownerOf(t)+state.KeySeparator+state.TupleKey(t), nil)
	})
	if err != nil {
		return err
	}
	var groupOwner string
	var group []tuple.Tuple
	err = space.Each(scratch.Range{}, func(key string, _ []byte) error {
		owner, tupleKey, _ := strings.Cut(key, state.KeySeparator)
		if len(group) > 0 && owner != groupOwner {
			if err := each(groupOwner, group); err != nil {
				return err
			}
			group = nil
		}
		groupOwner = owner
		group = append(group, state.TupleOfKey(tupleKey))
		return nil
	})
	if err != nil || len(group) == 0 {
		return err
	}
	return each(groupOwner, group)
}
