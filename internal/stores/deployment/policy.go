package deployment

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// ErrPolicyUnknown means that a question cannot be answered, because the policy in force is not known.
var ErrPolicyUnknown = errors.New("the policy in force cannot be read from the log")

// Policies is the log's store of policies. It also finds those that only the ledger or a snapshot
// still holds, and prepares the entry for a new one.
type Policies struct {
	*policylog.Store
	ledger    *ledger.Ledger
	snapshots Snapshots
	progress  PositionReader
	spiceDB   *spicedb.Client
}

// At returns the policy in force at the ledger's checkpoint.
func (p Policies) At(ctx context.Context, checkpoint ledger.Checkpoint) (*policylog.Version, error) {
	compiled := p.Memory.Compiled(checkpoint.Policy.Sequence, checkpoint.Policy.Time)
	if compiled != nil {
		return compiled, nil
	}
	state := p.ledger.Edit(ctx, checkpoint.Revision)
	stored := state.Blob(policylog.Blob)
	if err := state.Err(); err != nil {
		return nil, err
	}
	v, err := policylog.Decode(stored)
	if err != nil {
		return nil, err
	}
	p.Memory.KeepCompiled(v)
	return v, nil
}

// kept finds a policy whose entry the log has lost, so that a trimmed log never passes for one that
// had no policy. It returns nil if there is none newer than the given sequence.
func (p Policies) kept(ctx context.Context, newerThan uint64) (*policylog.Version, error) {
	checkpoint, err := p.ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	if newerThan > 0 && checkpoint.Policy.Sequence <= newerThan {
		return nil, nil
	}
	if checkpoint.Policy.Sequence > 0 {
		v, err := p.keptInLedger(ctx, checkpoint)
		ledgerIsNoHelp := errors.Is(err, eventlog.ErrRecreated) || errors.Is(err, policylog.ErrDamaged)
		if !ledgerIsNoHelp {
			return v, err
		}
	}
	state, err := p.Log.State(ctx)
	if err != nil || state.Complete {
		return nil, err
	}
	return p.keptInSnapshots(ctx, newerThan)
}

// keptInLedger is At, but fails with ErrRecreated if the checkpoint is of another log.
func (p Policies) keptInLedger(ctx context.Context, checkpoint ledger.Checkpoint) (*policylog.Version, error) {
	err := p.Log.Continues(ctx, checkpoint.Position)
	if err != nil && !errors.Is(err, eventlog.ErrCut) {
		return nil, err
	}
	return p.At(ctx, checkpoint)
}

func (p Policies) keptInSnapshots(ctx context.Context, newerThan uint64) (*policylog.Version, error) {
	infos, listErr := p.snapshots.Own(ctx)
	for _, info := range infos {
		var v *policylog.Version
		err := p.snapshots.Read(ctx, info, func(r *snapshot.Reader) (err error) {
			v, err = policylog.Decode(r.Policy)
			return err
		})
		switch {
		case errors.Is(err, snapshot.ErrDamaged), errors.Is(err, policylog.ErrDamaged):
			continue
		case err != nil:
			return nil, err
		case v.Sequence > newerThan:
			return v, nil
		}
	}
	return nil, listErr
}

// Propose returns the entry that would put a policy in the log after another, which may be nil.
func (p Policies) Propose(
	ctx context.Context, files, previous *policylog.Version, prune []policylog.Form, by string,
) (*policylog.Version, error) {
	if previous == nil {
		return p.proposeFirst(ctx, files, prune, by)
	}
	if !files.Policy.CanFollow(previous.Policy) {
		return nil, ErrOtherKind
	}
	// A retired form that comes back with no tuple left was pruned while it was retired. The entry
	// must say so, or the next rebuild would bring its tuples back.
	returning := previous.Returning(files)
	inUse, err := p.formsInUse(ctx, returning)
	if err != nil {
		return nil, err
	}
	emptied := policylog.Without(returning, inUse)
	next := files.Follow(previous, append(emptied, prune...))
	next.By = by
	return next, nil
}

func (p Policies) proposeFirst(
	ctx context.Context, files *policylog.Version, prune []policylog.Form, by string,
) (*policylog.Version, error) {
	where, err := p.progress.Where(ctx)
	if err != nil {
		return nil, err
	}
	first := files.Follow(nil, prune)
	first.By = by
	// Only an earlier release applies messages of a log that has no policy.
	if where.Furthest().Sequence > 0 {
		logErr := p.progress.CheckLog(ctx, where)
		first.Upgrade = !errors.Is(logErr, eventlog.ErrRecreated)
	}
	if first.Upgrade && len(first.EntryRenames()) > 0 {
		return nil, errors.New("an upgrade cannot rename a relation; first apply the policy that the earlier release had")
	}
	return first, nil
}

// formsInUse returns the forms of all the tuples that SpiceDB has on the types of some forms.
func (p Policies) formsInUse(ctx context.Context, forms []policylog.Form) ([]policylog.Form, error) {
	var inUse []policylog.Form
	found := map[policylog.Form]bool{}
	note := func(t tuple.Tuple) {
		form := policylog.FormOf(t)
		if !found[form] {
			found[form] = true
			inUse = append(inUse, form)
		}
	}
	exported := map[string]bool{}
	for _, form := range forms {
		if exported[form.Type] {
			continue
		}
		exported[form.Type] = true
		// A type that the schema lacks has no tuples.
		if err := p.spiceDB.Export(ctx, "", form.Type, note); err != nil && !errors.Is(err, spicedb.ErrSchema) {
			return nil, err
		}
	}
	return inUse, nil
}

// Offer puts a process's own files in the log. That deletes no tuple but expired ones.
func (p Policies) Offer(ctx context.Context, files, previous *policylog.Version, by string) (*policylog.Version, error) {
	if err := p.CheckNoRename(ctx, files, previous); err != nil {
		return nil, err
	}
	next, err := p.Propose(ctx, files, previous, nil, by)
	if err != nil {
		return nil, err
	}
	if err := NewSchema(p.spiceDB, p.Memory).DeleteExpiredIfSchemaIsAhead(ctx, previous, next); err != nil {
		return nil, err
	}
	return p.Append(ctx, next, previous)
}

// CursorPolicy returns what the cursor says of the policy in force.
func CursorPolicy(policy policylog.Ref) string {
	if !policy.Applied {
		return ""
	}
	return fmt.Sprint(policy.Sequence, "-", policy.Digest)
}

// ParseCursorPolicy is the inverse of CursorPolicy. It returns zeros if the cursor names no policy.
func ParseCursorPolicy(text string) (sequence uint64, digest string) {
	number, digest, _ := strings.Cut(text, "-")
	sequence, _ = strconv.ParseUint(number, 10, 64)
	return sequence, digest
}

// CheckCurrent is for a process that cannot reach the log. It fails if the cursor shows that a
// policy has been replaced.
func CheckCurrent(ctx context.Context, client *spicedb.Client, policy policylog.Ref) error {
	cursor, err := client.ReadCursor(ctx, "", 0)
	if err != nil {
		return err
	}
	sequence, digest := ParseCursorPolicy(cursor.Policy)
	if sequence > policy.Sequence && digest != policy.Digest {
		return fmt.Errorf("%w: it is %s, and this process has %s", ErrPolicyUnknown, digest, policy.Digest)
	}
	return nil
}
