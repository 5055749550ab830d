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

// Policy is what decides.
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

	d       *deployment.Deployment
	newest  *policylog.Version
	last    Policy
	seen    policylog.Memory
	current atomic.Pointer[answer]
}

type answer struct {
	Policy
	err error
}

// Current returns the policy as of the last Refresh.
func (f *Follower) Current() (Policy, error) {
	a := f.current.Load()
	return a.Policy, a.err
}

// Refresh reads the log. If that cannot be done, the policy last known stays, unless SpiceDB shows that it has been replaced.
func (f *Follower) Refresh(ctx context.Context) {
	version, err := f.Version(ctx)
	if err == nil && version != f.last.Version {
		var next Policy
		// Until the first apply, attribute rules are each process's own.
		ruled := version
		if f.Files != nil && !version.Applied {
			ruled = f.Files
		}
		if next.Rules, err = abac.Load(ruled.Policy, f.Claims); err == nil {
			next.Version, next.Notice = version, Notice(f.Files, version)
			next.SpiceDB = f.SpiceDB.Under(version.Policy)
			next.Claimed = f.seen.Claimed()
			f.last = next
		} else {
			err = fmt.Errorf("%w: its attribute rules are invalid:\n%w", deployment.ErrPolicyUnknown, err)
		}
	}
	f.current.Store(&answer{f.last, err})
}

// Version is Refresh without the attribute rules.
func (f *Follower) Version(ctx context.Context) (*policylog.Version, error) {
	f.seen.Claim(f.Files)
	f.Unreachable = f.read(ctx)
	version := cmp.Or(f.newest, f.Files)
	switch {
	case errors.Is(f.Unreachable, names.ErrNewerFormat), version == nil && f.Unreachable != nil:
		return nil, fmt.Errorf("%w: %w", deployment.ErrPolicyUnknown, f.Unreachable)
	case version == nil:
		return nil, ErrNone
	case f.Unreachable == nil && f.newest != nil:
		return version, nil
	}
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	err := deployment.CheckCurrent(ctx, f.SpiceDB.Under(version.Policy), version.Ref)
	// A policy that has been in use needs no second look while SpiceDB is away too.
	if !errors.Is(err, deployment.ErrPolicyUnknown) && version == f.last.Version {
		err = nil
	}
	return version, err
}

func (f *Follower) read(ctx context.Context) (err error) {
	if f.d == nil {
		if f.d, err = f.Open(ctx); errors.Is(err, eventlog.ErrNoLog) {
			return nil
		} else if err != nil {
			return err
		}
	}
	newest, err := f.d.Policies.Newest(ctx)
	// Stores that were missing may have been made since.
	if newest == nil || !f.d.Complete() {
		f.d = nil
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
		if now, err := f.Current(); ctx.Err() == nil && (now.Version != before.Version || (err == nil) != (beforeErr == nil)) {
			changed(now, err)
		}
	}
}

// Notice says that a process's files differ from the log's policy, if they do.
func Notice(files, log *policylog.Version) string {
	if files == nil || log == nil || files.Digest == log.Digest {
		return ""
	}
	notice := fmt.Sprintf("the policy files (%s) differ from the policy in the log (%s, sequence %d), which is used", files.Digest, log.Digest, log.Sequence)
	if !log.Applied {
		notice += " for all but attribute rules"
	}
	return notice + "; see relsync policy apply --dry-run"
}
