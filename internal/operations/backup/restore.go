package backup

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// Restore is a backup that has been checked, and the servers that it is to go to.
type Restore struct {
	Info
	// Ahead says how SpiceDB has seen what the backup has not, or is empty. SpiceDB is then left as it is.
	Ahead string `json:"ahead,omitempty"`
	// ReplacedPolicy is the digest of another policy that was in force, or is empty if none is known.
	ReplacedPolicy string `json:"replaced_policy,omitempty"`
	// Widening is what the backup allows and SpiceDB does not. After Run, it is what was written.
	wholestate.Widening
	// Permissions are those that may allow more under the backup's schema than under SpiceDB's.
	Permissions []schema.Impact `json:"permissions,omitempty"`

	config deployment.Config
	file   io.ReadSeeker
	at     ledger.Checkpoint
	policy *policylog.Version
	found  foundLog
}

// Run makes a log that goes on from the backup, and stores the backup as its snapshot. From there on
// it is an ordinary rebuild, so a worker can finish it, and it can be run again.
func (r *Restore) Run(ctx context.Context, by string, options wholestate.Options) error {
	if r.found.kind == emptyLog {
		if err := r.deleteEmptyLog(ctx); err != nil {
			return err
		}
	}
	d, err := r.openResumed(ctx)
	if err != nil {
		return err
	}
	if err := r.storeSnapshot(ctx, d.Snapshots); err != nil {
		return err
	}
	if r.Ahead != "" {
		return nil
	}
	return r.refill(ctx, d, replay.Request{Options: options, By: by})
}

func (r *Restore) deleteEmptyLog(ctx context.Context) error {
	// An event may have come while the operator was being asked.
	if _, err := r.findLog(ctx); err != nil {
		return err
	}
	// The ledger goes first, because beside a missing log it would pass for that of a recreated one.
	for _, name := range []string{"KV_" + r.config.Log.Name + "_LEDGER", r.config.Log.Name} {
		err := r.config.JS.DeleteStream(ctx, name)
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
	}
	return nil
}

// openResumed opens the deployment with a log that starts where the backup ends.
func (r *Restore) openResumed(ctx context.Context) (*deployment.Deployment, error) {
	config := r.config
	config.Log.Resume = &r.at.Progress
	config.Log.PolicyBeforeRestore = r.ReplacedPolicy
	d, err := deployment.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	state, err := d.Log.State(ctx)
	if err != nil {
		return nil, err
	}
	if state.ResumedAt != r.at.Position {
		return nil, errors.New("another process made a new log meanwhile; stop the workers, and try again")
	}
	return d, nil
}

func (r *Restore) storeSnapshot(ctx context.Context, snapshots deployment.Snapshots) error {
	if _, err := r.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	info, err := snapshots.Put(ctx, r.at.Position, func(out io.Writer) error {
		_, err := io.Copy(out, r.file)
		return err
	})
	if err != nil {
		return err
	}
	return snapshots.Read(ctx, info, (*snapshot.Reader).Check)
}

// refill writes the tuples. Until they are all there, the schema allows only what both SpiceDB's old
// one and the policy's do.
func (r *Restore) refill(ctx context.Context, d *deployment.Deployment, request replay.Request) error {
	newest, err := d.Policies.Newest(ctx)
	if err != nil {
		return err
	}
	d = d.Under(newest)
	if err := d.Schema.Write(ctx, cmp.Or(newest, r.policy).Policy, deployment.Between); err != nil {
		return err
	}
	plan, err := replay.Prepare(ctx, d, request)
	if err != nil {
		return err
	}
	defer plan.Close()
	err = plan.Write(ctx)
	r.Widening = plan.Result.Widening
	if err != nil {
		return err
	}
	return d.Schema.Write(ctx, plan.Policy().Policy, deployment.Keeping)
}
