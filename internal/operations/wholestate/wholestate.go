// Package wholestate is the pipeline for everything that needs the whole state:
//
//	load ─▶ transform ─▶ compare ─▶ write
//
// Package load puts the newest stored state in a scratch store. Package transform folds the log into
// it, or judges old events anew. Package compare finds how SpiceDB differs from the result, and
// package write stores that difference. History is never re-enacted in SpiceDB, so access that was
// revoked does not come back on the way.
//
// An operation is a short function that calls the stages it needs. They are in the packages replay,
// retention, backup and importer. This package hands each stage its stores.
package wholestate

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/format1"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/operations/wholestate/write"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// Options are what a caller may say about any operation on the whole state. All may be left out.
type Options struct {
	Progress progress.Func
	// OnActivity is called very often while the operation advances, and from several goroutines.
	OnActivity func()
	// Files stand in for the policy of a log that has none yet.
	Files *policylog.Version
	// Large says that the caller has much to put in the scratch store, however small the state is.
	Large bool
	// Trust is for a caller that knows the ledger to be damaged.
	Trust load.Trust
}

// Pipeline is the stages, set up for one operation on one deployment.
type Pipeline struct {
	Loader      *load.Loader
	Transformer *transform.Transformer
	Comparer    *compare.Comparer
	Writer      *write.Writer

	Archive  *archive.Archive
	Upgrader *format1.Upgrader
	Scratch  *scratch.DB
}

// Close frees the scratch store, and with it every state and drift that the stages have returned.
func (p *Pipeline) Close() { p.Scratch.Close() }

// Run runs an operation on a new pipeline, and closes that. If the operation meets a damaged
// record, it is run once more on a pipeline that does not trust the ledger.
func Run(ctx context.Context, d *deployment.Deployment, options Options, operation func(*Pipeline) error) error {
	p, err := Start(ctx, d, options, operation)
	if err != nil {
		return err
	}
	p.Close()
	return nil
}

// Start is Run for an operation whose result lies in the scratch store. Unless it fails, the caller
// must close the pipeline.
func Start(
	ctx context.Context, d *deployment.Deployment, options Options, operation func(*Pipeline) error,
) (*Pipeline, error) {
	p, err := startOnce(ctx, d, options, operation)
	if errors.Is(err, record.ErrDamaged) && options.Trust == load.TrustLedger {
		options.Trust = load.DistrustLedger
		return startOnce(ctx, d, options, operation)
	}
	return p, err
}

func startOnce(
	ctx context.Context, d *deployment.Deployment, options Options, operation func(*Pipeline) error,
) (*Pipeline, error) {
	db, err := openScratch(ctx, d, options)
	if err != nil {
		return nil, err
	}
	p := assemble(d, db, options)
	if err := operation(p); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// openScratch keeps a small state in memory, so that a small deployment needs no folder to write in.
func openScratch(ctx context.Context, d *deployment.Deployment, options Options) (*scratch.DB, error) {
	const smallBytes, smallEvents = 16 << 20, 50_000
	log, err := d.Log.State(ctx)
	if err != nil {
		return nil, err
	}
	ledgerBytes, err := d.Ledger.Size(ctx)
	if err != nil {
		return nil, err
	}
	if !options.Large && ledgerBytes+log.Bytes < smallBytes && log.Last < smallEvents {
		return scratch.Open(scratch.InMemory)
	}
	return scratch.Open(scratch.OnDisk)
}

func assemble(d *deployment.Deployment, db *scratch.DB, options Options) *Pipeline {
	db.OnActivity = options.OnActivity
	options.Progress = options.Progress.AlsoCalling(options.OnActivity)
	p := &Pipeline{Scratch: db}
	p.Archive = &archive.Archive{
		Log:       d.Log,
		Policies:  d.Policies.Store,
		Snapshots: d.Snapshots,
		Files:     options.Files,
		Namespace: d.SpiceDB.Namespace(),
		Scratch:   db,
		Progress:  options.Progress,
	}
	p.Transformer = &transform.Transformer{
		Archive:  p.Archive,
		Letters:  d.Letters,
		Stepper:  stepperOf(d),
		Progress: options.Progress,
	}
	p.Upgrader = &format1.Upgrader{
		Archive:     p.Archive,
		Letters:     d.Letters,
		Transformer: p.Transformer,
		Scratch:     db,
	}
	p.Loader = &load.Loader{
		Ledger:    d.Ledger,
		Journal:   d.Journal,
		Lease:     d.Lease,
		SpiceDB:   d.SpiceDB,
		Schema:    d.Schema,
		Positions: d.Positions,
		Archive:   p.Archive,
		Upgrader:  p.Upgrader,
		Trust:     options.Trust,
		Scratch:   db,
		Progress:  options.Progress,
	}
	p.Comparer = &compare.Comparer{
		Namespace: d.SpiceDB.Namespace(),
		Scratch:   db,
		Progress:  options.Progress,
	}
	p.Writer = &write.Writer{
		SpiceDB:  d.SpiceDB,
		Schema:   d.Schema,
		Ledger:   d.Ledger,
		Letters:  d.Letters,
		Archive:  p.Archive,
		Progress: options.Progress,
	}
	return p
}

func stepperOf(d *deployment.Deployment) fold.Stepper {
	return fold.Stepper{Log: d.Log, Namespace: d.SpiceDB.Namespace()}
}
