// Package inforce tells servers and commands which policy to decide by.
package inforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Interval is how often a service reads the log's policy.
const Interval = 400 * time.Millisecond

// ErrNone means that neither the log nor the process has a policy.
var ErrNone = errors.New("no policy: pass --policy FILE|FOLDER, or put one in the log with relsync policy apply")

// Policy is a version of the policy, with all that is needed to decide by it.
type Policy struct {
	*policylog.Version
	Rules *abac.Rules
	// SpiceDB has the policy's naming.
	SpiceDB *spicedb.Client
	// Claimed lists the definitions of all the policies that the process has followed.
	Claimed []string
	// Notice says how this differs from the process's own files, or is empty.
	Notice string
}

// Follower follows the log. Current is safe for concurrent use, and Refresh is for one goroutine.
type Follower struct {
	// Files is the process's own policy, or nil. Claims are for its attribute rules.
	Files  *policylog.Version
	Claims []string
	// Open opens the deployment, and creates nothing.
	Open    func(context.Context) (*deployment.Deployment, error)
	SpiceDB *spicedb.Client
	// Unreachable is why the log could not be read at the last Refresh, or nil.
	Unreachable error

	// stores is nil whenever the next read must open the deployment.
	stores *deployment.Deployment
	// newest is the newest policy that has been read from the log, or nil.
	newest *policylog.Version
	// lastGood is the last policy that was fit to decide by.
	lastGood Policy
	seen     policylog.Memory
	current  atomic.Pointer[refreshResult]
}

type refreshResult struct {
	policy Policy
	err    error
}

// Current returns the policy as of the last Refresh. There must have been one.
func (f *Follower) Current() (Policy, error) {
	result := f.current.Load()
	return result.policy, result.err
}

// Refresh reads the log. If that cannot be done, the policy last known stays, unless SpiceDB shows
// that it has been replaced.
func (f *Follower) Refresh(ctx context.Context) {
	version, err := f.Version(ctx)
	if err == nil && version != f.lastGood.Version {
		err = f.adopt(version)
	}
	f.current.Store(&refreshResult{policy: f.lastGood, err: err})
}

// adopt loads the attribute rules that go with a version, and makes it the one to decide by.
func (f *Follower) adopt(version *policylog.Version) error {
	// Until the first relsync policy apply, attribute rules are each process's own.
	rulesFrom := version
	if f.Files != nil && !version.Applied {
		rulesFrom = f.Files
	}
	rules, err := abac.Load(rulesFrom.Policy, f.Claims)
	if err != nil {
		return fmt.Errorf("%w: its attribute rules are invalid:\n%w", deployment.ErrPolicyUnknown, err)
	}
	f.lastGood = Policy{
		Version: version,
		Rules:   rules,
		SpiceDB: f.SpiceDB.Under(version.Policy),
		Claimed: f.seen.Claimed(),
		Notice:  Notice(f.Files, version),
	}
	return nil
}

// Version is Refresh without the attribute rules.
func (f *Follower) Version(ctx context.Context) (*policylog.Version, error) {
	f.seen.Claim(f.Files)
	f.Unreachable = f.readLog(ctx)
	version := cmp.Or(f.newest, f.Files)
	switch {
	case errors.Is(f.Unreachable, names.ErrNewerFormat), version == nil && f.Unreachable != nil:
		return nil, fmt.Errorf("%w: %w", deployment.ErrPolicyUnknown, f.Unreachable)
	case version == nil:
		return nil, ErrNone
	case f.Unreachable == nil && f.newest != nil:
		return version, nil
	}
	return version, f.checkAgainstCursor(ctx, version)
}

// checkAgainstCursor is for a version that the log has not confirmed. It fails if SpiceDB's cursor
// names a later one.
func (f *Follower) checkAgainstCursor(ctx context.Context, version *policylog.Version) error {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	client := f.SpiceDB.Under(version.Policy)
	err := deployment.CheckCurrent(ctx, client, version.Ref)
	// A version that is in use stays so, even if SpiceDB cannot be reached either.
	isReplaced := errors.Is(err, deployment.ErrPolicyUnknown)
	if version == f.lastGood.Version && !isReplaced {
		return nil
	}
	return err
}

// readLog updates newest. A log that does not exist yet is no error.
func (f *Follower) readLog(ctx context.Context) error {
	if f.stores == nil {
		var err error
		f.stores, err = f.Open(ctx)
		if errors.Is(err, eventlog.ErrNoLog) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	newest, err := f.stores.Policies.Newest(ctx)
	// Stores that were missing may be made at any time, and only a new opening finds them.
	if newest == nil || !f.stores.Complete() {
		f.stores = nil
	}
	if newest != nil && (f.newest == nil || newest.Ref != f.newest.Ref) {
		f.newest = newest
		f.seen.Claim(newest)
	}
	return err
}

// Follow refreshes until ctx ends, and tells of each change.
func (f *Follower) Follow(ctx context.Context, changed func(Policy, error)) {
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		before, beforeErr := f.Current()
		f.Refresh(ctx)
		after, afterErr := f.Current()
		failedOrRecovered := (afterErr == nil) != (beforeErr == nil)
		if ctx.Err() == nil && (after.Version != before.Version || failedOrRecovered) {
			changed(after, afterErr)
		}
	}
}

// Notice says that a process's files differ from the log's policy, if they do.
func Notice(files, log *policylog.Version) string {
	if files == nil || log == nil || files.Digest == log.Digest {
		return ""
	}
	notice := fmt.Sprintf("the policy files (%s) differ from the policy in the log (%s, sequence %d), which is used",
		files.Digest, log.Digest, log.Sequence)
	if !log.Applied {
		notice += " for all but attribute rules"
	}
	return notice + "; see relsync policy apply --dry-run"
}
