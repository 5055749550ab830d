package worker

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// policyTracker follows the log's newest policy, and puts the worker's own files in the log if they
// belong there. Any goroutine may call current and refresh. The rest is for the one that runs Run.
type policyTracker struct {
	instance string
	spiceDB  *spicedb.Client
	// onClient may be nil.
	onClient func(*spicedb.Client)
	logger   *zap.Logger
	gauge    prometheus.Gauge

	newest atomic.Pointer[policylog.Version]
	// files is the worker's own policy, for as long as that has yet to be put in the log.
	files             *policylog.Version
	hasWarnedOfSchema bool
}

// policyStores are what it takes to adopt a policy.
type policyStores struct {
	policies deployment.Policies
	schema   deployment.Schema
	progress deployment.PositionReader
}

// startFrom makes the worker's own files its policy, until it learns of one in the log.
func (t *policyTracker) startFrom(files *policylog.Version, memory *policylog.Memory) error {
	if err := files.CheckSize(); err != nil {
		return err
	}
	t.files = files
	t.newest.Store(files)
	memory.Claim(files)
	t.shareClient(files)
	return nil
}

// current returns the log's newest policy as last read, or else the worker's own files, or nil.
func (t *policyTracker) current() *policylog.Version { return t.newest.Load() }

// refresh reads the log's newest policy, which is nil if the log has none.
func (t *policyTracker) refresh(ctx context.Context, policies *policylog.Store) (*policylog.Version, error) {
	newest, err := policies.Newest(ctx)
	if newest != nil {
		t.noteNewest(newest)
	}
	return newest, err
}

func (t *policyTracker) noteNewest(newest *policylog.Version) {
	t.shareClient(newest)
	before := t.newest.Swap(newest)
	if before == nil || before.Ref != newest.Ref {
		t.gauge.Set(float64(newest.Sequence))
		t.logger.Info("policy", zap.Uint64("sequence", newest.Sequence), zap.String("digest", newest.Digest))
	}
}

// shareClient lets the program that runs the worker follow a policy's naming.
func (t *policyTracker) shareClient(policy *policylog.Version) {
	if t.onClient != nil {
		t.onClient(t.spiceDB.Under(policy.Policy))
	}
}

// adopt checks that the schema fits the log's newest policy, which may be nil. Until the first
// relsync policy apply, a worker that starts with other files checks those instead, and puts them
// in the log, once, when they fit.
func (t *policyTracker) adopt(ctx context.Context, stores policyStores, where deployment.Where, newest *policylog.Version) error {
	t.dropFilesIfSuperseded(newest)
	wanted := cmp.Or(t.files, newest)
	if wanted == nil {
		// A log that was cut or replaced explains why there is no policy.
		if err := stores.progress.CheckLog(ctx, where); err != nil {
			return err
		}
		return inforce.ErrNone
	}
	if err := stores.policies.CheckNoRename(ctx, t.files, newest); err != nil {
		return err
	}
	// The restored tuples must gain nothing from the newer schema before they are rebuilt.
	// The second step of the mending follows the rebuild.
	if rolledBackPast(where, newest) {
		stores.policies.Memory.ClaimRestored(newest, where.Cursor.Sequence)
		if err := stores.schema.BeginMend(ctx, newest); err != nil {
			return err
		}
	}
	differences, err := stores.schema.Following(newest).Ensure(ctx, wanted.Policy)
	if err != nil {
		return err
	}
	// Once a policy is applied, the schema differs in the midst of a rollout, and the audit judges the rest.
	if !wanted.Applied {
		t.warnOfAlteredSchema(differences)
	}

	// A log's first policy is left to offerAsFirst.
	replacesPolicy := t.files != nil && newest != nil
	if replacesPolicy && stores.progress.CheckLog(ctx, where) == nil {
		return t.offerFiles(ctx, stores.policies, newest)
	}
	return nil
}

// dropFilesIfSuperseded gives up the worker's files if the log has them, or has an applied policy.
func (t *policyTracker) dropFilesIfSuperseded(newest *policylog.Version) {
	if t.files == nil || newest == nil {
		return
	}
	if !newest.Applied && newest.Digest != t.files.Digest {
		return
	}
	if notice := inforce.Notice(t.files, newest); notice != "" {
		t.logger.Warn(notice)
	}
	t.files = nil
}

// warnOfAlteredSchema warns at most once in a worker's life.
func (t *policyTracker) warnOfAlteredSchema(differences []schema.Drift) {
	for _, change := range differences {
		if change.Action == schema.Alter && !t.hasWarnedOfSchema {
			t.logger.Warn("SpiceDB's schema differs from the policy; see relsync schema --diff",
				zap.String("first", change.What()))
			t.hasWarnedOfSchema = true
		}
	}
}

// offerAsFirst puts the worker's files in the log as its first policy, if adopt has left them. That
// entry stops the workers of an earlier release, so only the worker that has the cursor appends it.
func (t *policyTracker) offerAsFirst(ctx context.Context, policies deployment.Policies) error {
	if t.files == nil {
		return nil
	}
	return t.offerFiles(ctx, policies, nil)
}

func (t *policyTracker) offerFiles(ctx context.Context, policies deployment.Policies, previous *policylog.Version) error {
	offered, err := policies.Offer(ctx, t.files, previous, "worker "+t.instance)
	if err != nil {
		return err
	}
	t.files = nil
	t.noteNewest(offered)
	return nil
}

// rolledBackPast reports whether SpiceDB was restored to before an applied policy, and so has an
// older schema.
func rolledBackPast(where deployment.Where, policy *policylog.Version) bool {
	if policy == nil || !policy.Applied || !where.Cursor.Exists() {
		return false
	}
	mayBeOlder := where.Cursor.Sequence < policy.Sequence || where.Cursor.HasStrays()
	return mayBeOlder && policy.Sequence <= where.Checkpoint.Sequence
}
