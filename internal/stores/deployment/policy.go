package deployment

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// PolicyAt returns the policy in force at the ledger's checkpoint.
func (d *Deployment) PolicyAt(ctx context.Context, checkpoint ledger.Checkpoint) (*policylog.Version, error) {
	if v := d.Policies.Cache.Load(); v != nil && v.Sequence == checkpoint.Policy.Sequence && v.Time.Equal(checkpoint.Policy.Time) {
		return v, nil
	}
	state := d.Ledger.Edit(ctx, checkpoint.Revision)
	stored := state.Blob(fold.PolicyBlob)
	if state.Err() != nil {
		return nil, state.Err()
	}
	v, err := policylog.Decode(stored)
	if err == nil {
		d.Policies.Cache.Store(v)
	}
	return v, err
}

// keptPolicy finds the policy whose entry the log has lost, so that a trimmed log never passes for one that had none.
func (d *Deployment) keptPolicy(ctx context.Context, newerThan uint64) (v *policylog.Version, err error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil || newerThan > 0 && checkpoint.Policy.Sequence <= newerThan {
		return nil, err
	}
	if checkpoint.Policy.Sequence > 0 {
		if err = d.Log.Continues(ctx, checkpoint.Position); err == nil || errors.Is(err, eventlog.ErrCut) {
			v, err = d.PolicyAt(ctx, checkpoint)
		}
		if !errors.Is(err, eventlog.ErrRecreated) && !errors.Is(err, policylog.ErrDamaged) {
			return v, err
		}
	}
	if state, err := d.Log.State(ctx); err != nil || state.Complete {
		return nil, err
	}
	infos, err := d.OwnSnapshots(ctx)
	for _, info := range infos {
		err := d.Snapshots.Read(ctx, info, func(r *snapshot.Reader) (err error) {
			v, err = policylog.Decode(r.Policy)
			return err
		})
		if err == nil && v.Sequence > newerThan {
			return v, nil
		} else if err != nil && !errors.Is(err, snapshot.ErrDamaged) && !errors.Is(err, policylog.ErrDamaged) {
			return nil, err
		}
	}
	return nil, err
}

// Propose returns the entry that would put a policy in the log after another, which may be nil.
//
// A form that comes back, and has no tuple left, was pruned while it was retired.
// The entry says so, or the next rebuild would bring its tuples back.
func (d *Deployment) Propose(ctx context.Context, files, previous *policylog.Version, prune []policylog.Form, by string) (*policylog.Version, error) {
	if previous == nil {
		where, err := d.Where(ctx)
		if err != nil {
			return nil, err
		}
		next := files.Follow(nil, prune)
		next.By, next.Upgrade = by, where.Furthest().Sequence > 0 && !errors.Is(d.CheckLog(ctx, where), eventlog.ErrRecreated)
		return next, nil
	}
	if !files.Policy.CanFollow(previous.Policy) {
		return nil, ErrOtherKind
	}
	returning := policylog.Without(previous.Retired, policylog.Without(previous.Retired, policylog.Forms(files.Policy)))
	var used []policylog.Form
	exported := map[string]bool{}
	for _, form := range returning {
		if exported[form.Type] {
			continue
		}
		exported[form.Type] = true
		found := map[policylog.Form]bool{}
		err := d.SpiceDB.Export(ctx, "", form.Type, func(t tuple.Tuple) {
			if form := policylog.FormOf(t); !found[form] {
				found[form], used = true, append(used, form)
			}
		})
		if err != nil && !errors.Is(err, spicedb.ErrSchema) {
			return nil, err
		}
	}
	next := files.Follow(previous, append(policylog.Without(returning, used), prune...))
	next.By = by
	return next, nil
}

// Offer puts a policy in the log as its own files gave it to a process. That deletes no tuple.
func (d *Deployment) Offer(ctx context.Context, files, previous *policylog.Version, by string) (*policylog.Version, error) {
	next, err := d.Propose(ctx, files, previous, nil, by)
	if err != nil {
		return nil, err
	}
	return d.Policies.Append(ctx, next, previous)
}

// CursorPolicy returns what the cursor says of the policy in force.
func CursorPolicy(policy policylog.Ref) string {
	if !policy.Applied {
		return ""
	}
	return fmt.Sprint(policy.Sequence, "-", policy.Digest)
}

// CheckCurrent is for a process that cannot reach the log. It fails if the cursor shows that a policy has been replaced.
func CheckCurrent(ctx context.Context, client *spicedb.Client, policy policylog.Ref) error {
	cursor, err := client.ReadCursor(ctx, "", 0)
	number, digest, _ := strings.Cut(cursor.Policy, "-")
	if sequence, _ := strconv.ParseUint(number, 10, 64); sequence > policy.Sequence && digest != policy.Digest {
		return fmt.Errorf("%w: it is %s, and this process has %s", ErrPolicyUnknown, digest, policy.Digest)
	}
	return err
}

// ErrPolicyUnknown means that no answer can be given, because the rules that it needs are not to be had.
var ErrPolicyUnknown = errors.New("the policy in force cannot be read from the log")
