package audit

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// A restore brings back the backup's policy. If another was in force, the older one may pass over a
// revocation that the newer one would have read. So the log carries a mark, which is an alarm until an
// operator has chosen a policy, and that policy has judged all the events since the restore.

// DescribeRestoredPolicy returns the text of the restored_policy alarm, or "" if it is not raised.
func DescribeRestoredPolicy(ctx context.Context, policies *policylog.Store) (string, error) {
	log, newest, err := readMark(ctx, policies)
	if err != nil || newest == nil {
		return "", err
	}
	isBack, err := replacedPolicyCameFirst(ctx, policies.Log, log, newest)
	switch {
	case err != nil || isBack:
		return "", err
	case hasPolicySinceRestore(log, newest):
		return "the events just after a restore may have been read by an older policy, " +
			"which may have missed a revocation; run relsync replay", nil
	}
	return fmt.Sprintf("a restore put policy %s back in place of %s, and it may miss a revocation; "+
		"run relsync policy apply with the one that should be in force", newest.Digest, log.PolicyBeforeRestore), nil
}

func hasPolicySinceRestore(log eventlog.State, newest *policylog.Version) bool {
	return newest.Sequence > log.ResumedAt.Sequence
}

// NotePolicyApplied ends the alarm after a policy apply, unless another policy has read events meanwhile.
func NotePolicyApplied(ctx context.Context, policies *policylog.Store) error {
	log, newest, err := readMark(ctx, policies)
	if err != nil || newest == nil {
		return err
	}
	// Without a newer entry, the operator has chosen the backup's own policy.
	if hasPolicySinceRestore(log, newest) {
		cameFirst, err := cameBeforeAnyEvent(ctx, policies.Log, log, newest)
		if err != nil || !cameFirst {
			return err
		}
	}
	return policies.Log.ForgetPolicyBeforeRestore(ctx)
}

// NoteNewPolicy ends the alarm if a worker's files have put the replaced policy back in time.
func NoteNewPolicy(ctx context.Context, policies *policylog.Store) error {
	log, newest, err := readMark(ctx, policies)
	if err != nil || newest == nil {
		return err
	}
	isBack, err := replacedPolicyCameFirst(ctx, policies.Log, log, newest)
	if err != nil || !isBack {
		return err
	}
	return policies.Log.ForgetPolicyBeforeRestore(ctx)
}

// replacedPolicyCameFirst reports whether the policy that a restore replaced has followed it before any event.
func replacedPolicyCameFirst(ctx context.Context, log *eventlog.Log, state eventlog.State, newest *policylog.Version) (bool, error) {
	if newest.Digest != state.PolicyBeforeRestore {
		return false, nil
	}
	return cameBeforeAnyEvent(ctx, log, state, newest)
}

// DescribeUnreached says which events since a restore a replay from a sequence cannot judge, or nothing.
// To go on with that replay is to accept their loss.
func DescribeUnreached(ctx context.Context, policies *policylog.Store, from uint64) (string, error) {
	log, newest, err := readMark(ctx, policies)
	first := log.ResumedAt.Sequence + 1
	if err != nil || newest == nil || !hasPolicySinceRestore(log, newest) || from <= first {
		return "", err
	}
	return fmt.Sprintf("sequences %d to %d were read by a restored, older policy, and can no longer be judged again. "+
		"What they revoked may still be allowed, so have the services publish that again", first, from-1), nil
}

// NoteReplayed ends the alarm after a replay by a policy that has come since the restore.
func NoteReplayed(ctx context.Context, policies *policylog.Store) error {
	log, newest, err := readMark(ctx, policies)
	if err != nil || newest == nil || !hasPolicySinceRestore(log, newest) {
		return err
	}
	return policies.Log.ForgetPolicyBeforeRestore(ctx)
}

// readMark returns no policy if the log has no mark.
func readMark(ctx context.Context, policies *policylog.Store) (eventlog.State, *policylog.Version, error) {
	log, err := policies.Log.State(ctx)
	if err != nil || log.PolicyBeforeRestore == "" {
		return log, nil, err
	}
	newest, err := policies.Newest(ctx)
	return log, newest, err
}

// cameBeforeAnyEvent reports whether a policy is newer than a restore, with only policies between the two.
func cameBeforeAnyEvent(
	ctx context.Context, log *eventlog.Log, state eventlog.State, policy *policylog.Version,
) (bool, error) {
	if !hasPolicySinceRestore(state, policy) {
		return false, nil
	}
	for sequence := state.ResumedAt.Sequence + 1; sequence < policy.Sequence; sequence++ {
		message, err := log.At(ctx, sequence)
		isPolicy := message.Subject == log.Subject(eventlog.Policy) || message.Subject == log.Subject(eventlog.PolicyPart)
		if err != nil || !isPolicy {
			return false, err
		}
	}
	return true, nil
}
