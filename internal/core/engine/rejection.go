package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

// Rejection is what a dead letter needs to know of the access that its message leaves standing.
type Rejection struct {
	// Revokes lists the revocations that the message would have made, and has not.
	Revokes []record.Revocation
	// Hidden says that it may have meant to revoke something that cannot be read.
	Hidden bool
	// PartlyApplied says that some of it has applied.
	PartlyApplied bool
}

// reject is for a message that becomes a dead letter. A bad grant can wait for an operator, but a revocation
// beside it must not. So the parts that can only take access away apply now, and the letter lists the rest.
// The problem is nil if only the mode rejects the message.
func (a *attempt) reject(problem *outcome.Outcome, mode Mode) Result {
	tried := a.runOperations(a.plan.Operations, dryRun)
	a.edit.Reset()

	var salvaged []op.Operation
	if mode != RejectAll {
		salvaged = salvage(a.plan)
	}
	applied := a.runOperations(salvaged, noAdmissionChecks)

	result := Result{
		Outcome: outcome.Outcome{Status: outcome.Rejected},
		Updates: applied.updates,
		Rejection: Rejection{
			Revokes:       without(tried.revocations, applied.revocations),
			Hidden:        tried.hidesRevocation || a.hidesRevocation(),
			PartlyApplied: slices.ContainsFunc(salvaged, saysSomething),
		},
	}
	if problem != nil {
		result.Outcome = *problem
	}
	a.rememberRejected()
	return result
}

func (a *attempt) hidesRevocation() bool {
	if a.plan.Hidden != op.HiddenIfResourceExists {
		return a.plan.Hidden != op.NothingHidden
	}
	r := a.edit.Get(a.plan.Resource)
	return r.Known && !r.Deleted || len(r.AllReferences()) > 0
}

func without(all, made []record.Revocation) []record.Revocation {
	isMade := make(map[record.Revocation]bool, len(made))
	for _, revocation := range made {
		isMade[revocation] = true
	}
	return slices.DeleteFunc(all, func(revocation record.Revocation) bool { return isMade[revocation] })
}

func saysSomething(operation op.Operation) bool {
	write, isWrite := operation.(*op.Write)
	return !isWrite || len(write.Changes) > 0
}

// salvage returns the parts of a plan that apply without the rest.
func salvage(plan *op.Plan) []op.Operation {
	var parts []op.Operation
	for _, operation := range plan.Operations {
		switch operation := operation.(type) {
		case *op.Delete:
			if operation.Salvage != op.SalvageNothing && plan.Policy.DeleteOnlyNarrows(operation.Type) {
				parts = append(parts, operation)
			}
		case *op.Write:
			if part := salvageWrite(plan.Policy, operation); part != nil {
				parts = append(parts, part)
			}
		}
	}
	return parts
}

func salvageWrite(p *policy.Policy, write *op.Write) *op.Write {
	switch write.Salvage {
	case op.SalvageAll:
		return write
	case op.SalvageNarrowing:
		return narrowingPart(p, write)
	}
	return nil
}

// narrowingPart keeps the removes from relations that grant, and the adds to relations that ban.
// A set is never kept, because it can do both.
func narrowingPart(p *policy.Policy, write *op.Write) *op.Write {
	var kept op.Changes
	for _, c := range write.Changes {
		direction := p.Direction(write.Type.Name, record.RelationOf(c.Slot))
		switch {
		case c.Action == op.Remove && direction == zed.Widens:
			kept = append(kept, c)
		case (c.Action == op.Add || c.Action == op.Ban) && direction == zed.Narrows:
			c.Action = op.Ban
			kept = append(kept, c)
		}
	}
	if len(kept) == 0 {
		return nil
	}
	part := *write
	part.Changes = kept
	// As a remove, it cannot create the resource or bring it back.
	part.Verb = wire.Remove
	return &part
}
