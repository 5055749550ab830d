package worker

import (
	"cmp"
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// adoptPolicy checks that the schema fits the log's policy. Until the first relsync policy
// apply, a worker that starts with other files puts them in the log, once, when they fit.
func (w *Worker) adoptPolicy(ctx context.Context, d *deployment.Deployment, where deployment.Where, newest *policylog.Version) error {
	if w.files != nil && newest != nil && (newest.Applied || newest.Digest == w.files.Digest) {
		if notice := inforce.Notice(w.files, newest); notice != "" {
			w.logger.Warn(notice)
		}
		w.files = nil
	}
	wanted := cmp.Or(w.files, newest)
	if wanted == nil {
		return cmp.Or(d.Progress.CheckLog(ctx, where), inforce.ErrNone)
	}
	if rolledBackPast(where, newest) {
		if err := d.Schema.Write(ctx, newest.Policy, deployment.Between); err != nil {
			return err
		}
	}
	differences, err := d.Schema.Ensure(ctx, wanted.Policy)
	if err != nil {
		return err
	}
	for _, change := range differences {
		if change.Action == schema.Alter && !w.warned {
			w.logger.Warn("SpiceDB's schema differs from the policy; see relsync schema --diff", zap.String("first", change.What()))
			w.warned = true
		}
	}
	// The first entry stops the workers of an earlier release, so only the one that leads appends it.
	if w.files != nil && newest != nil && d.Progress.CheckLog(ctx, where) == nil {
		return w.offerPolicy(ctx, d, newest)
	}
	return nil
}

func (w *Worker) offerPolicy(ctx context.Context, d *deployment.Deployment, after *policylog.Version) error {
	offered, err := d.Policies.Offer(ctx, w.files, after, "worker "+w.config.Instance)
	if err == nil {
		w.files = nil
		w.notePolicy(offered)
	}
	return err
}

// rolledBackPast reports whether SpiceDB was restored to before an applied policy, and so has an older schema.
func rolledBackPast(where deployment.Where, policy *policylog.Version) bool {
	return policy != nil && policy.Applied && where.Cursor.Exists() && where.Cursor.Sequence < policy.Sequence && policy.Sequence <= where.Checkpoint.Sequence
}

// restoreSchema ends what adoptPolicy began after such a restore.
func restoreSchema(ctx context.Context, d *deployment.Deployment, policy *policylog.Version) error {
	if err := d.Schema.Write(ctx, policy.Policy, deployment.Keeping); err != nil {
		return err
	}
	if err := d.Schema.Write(ctx, policy.Policy, deployment.Exact); !errors.Is(err, spicedb.ErrRefused) {
		return err
	}
	return nil
}

// readPolicy returns the log's newest policy, or nil.
func (w *Worker) readPolicy(ctx context.Context, d *deployment.Deployment) (*policylog.Version, error) {
	newest, err := d.Policies.Newest(ctx)
	if newest != nil {
		w.notePolicy(newest)
	}
	return newest, err
}

// shareClient lets the program that runs the worker follow a policy's naming.
func (w *Worker) shareClient(policy *policylog.Version) {
	if w.config.OnClient != nil {
		w.config.OnClient(w.config.SpiceDB.Under(policy.Policy))
	}
}

func (w *Worker) notePolicy(newest *policylog.Version) {
	w.shareClient(newest)
	if before := w.policy.Swap(newest); before == nil || before.Ref != newest.Ref {
		w.metrics.policy.Set(float64(newest.Sequence))
		w.logger.Info("policy", zap.Uint64("sequence", newest.Sequence), zap.String("digest", newest.Digest))
	}
}
