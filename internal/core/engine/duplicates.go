package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// Duplicates are detected here. The planner gives each message an identity, which is one or two hashes.
// The records that the message is about keep those for ever, so a copy is known however late it comes.
//
// What goes into the hashes depends on the kind of message: see setHashes in package wire, and mappedIdentity
// in package planner. A message with no identity applies each time that it comes.

// arrival is what the records remember of a message.
type arrival uint8

const (
	// notYetApplied is for a new message, and for a copy of a dead letter, which gets another try.
	notYetApplied arrival = iota
	// duplicate is a copy of a message that was applied, skipped or dropped.
	duplicate
	// resent is such a copy, but not an exact one. Some senders stamp a new time on each retry, so
	// it may be a duplicate. It may also be a new revocation that reuses an ID, and that must not be lost.
	resent
)

// detectDuplicate looks for an earlier copy of the message.
//
// A copy of a dead letter is a retry of it. It takes the dead letter's position
// in place of its own, so that it yields to all that came in between.
func (a *attempt) detectDuplicate() arrival {
	if len(a.identity.Records) > 1 || a.identity.RejectedApart {
		a.edit.Load(append(slices.Clip(a.identity.Records), op.RejectedMessages))
	}
	seen := a.lookUp(a.identity.Former, a.identity.AnyCopy)
	switch {
	case seen.Done && a.identity.ExactCopy != 0 && !a.lookUp(a.identity.ExactCopy).Done:
		return resent
	case seen.Done:
		return duplicate
	case seen.RejectedAt != 0:
		a.stamp.Position = min(a.stamp.Position, seen.RejectedAt)
	case a.seenByFormat1():
		return duplicate
	}
	return notYetApplied
}

// lookUp returns what the message's records remember under any of some hashes.
func (a *attempt) lookUp(hashes ...uint64) record.Seen {
	var all record.Seen
	isDoneIn := func(r *record.Record, hash uint64) bool {
		seen := r.Seen(hash)
		if seen.RejectedAt != 0 && (all.RejectedAt == 0 || seen.RejectedAt < all.RejectedAt) {
			all.RejectedAt = seen.RejectedAt
		}
		return seen.Done
	}
	for _, hash := range hashes {
		if hash == 0 {
			continue
		}
		for _, id := range a.identity.Records {
			if isDoneIn(a.edit.Get(id), hash) {
				return record.Seen{Done: true}
			}
		}
		mayBeApart := a.identity.RejectedApart && !a.edit.Absent(op.RejectedMessages)
		if mayBeApart && isDoneIn(a.edit.Peek(op.RejectedMessages), hash) {
			return record.Seen{Done: true}
		}
	}
	return all
}

func (a *attempt) seenByFormat1() bool {
	fingerprint := a.identity.Format1
	return fingerprint != 0 && slices.ContainsFunc(a.identity.Records, func(id string) bool {
		return slices.Contains(a.edit.Get(id).Format1Fingerprints, fingerprint)
	})
}

// applyAgain is for a message that was resent. Only what takes access away applies a second time.
func (a *attempt) applyAgain(mode Mode) Result {
	again := *a.plan
	again.Problem = nil
	again.Defect = nil
	again.Operations = salvage(a.plan)
	// A row is ordered by its place in the database's log, whatever the time says.
	if row := a.plan.Row(); row != nil {
		again.Operations = slices.Insert(again.Operations, 0, op.Operation(row))
	}
	a.plan = &again

	result := a.applyOrReject(mode)
	if result.Outcome.Status != outcome.Rejected {
		result.Outcome.Reason = outcome.Duplicate
		result.Outcome.Detail = "the event came before with another time, so only what narrows access applies again"
	}
	return result
}

// identityOf returns the plan's identity with only the hashes that matter. A message that only
// grants is a duplicate even if it is no exact copy. One that only revokes is a duplicate only if it is.
// So only a message that does both needs both hashes.
func identityOf(plan *op.Plan) op.Identity {
	identity := plan.Identity
	if identity.ExactCopy == 0 || len(plan.Operations) == 0 {
		return identity
	}
	narrowing := salvage(plan)
	switch {
	case len(narrowing) == 0:
		identity.ExactCopy = 0
	case coversAll(narrowing, plan):
		identity.AnyCopy = identity.ExactCopy
		identity.ExactCopy = 0
	}
	return identity
}

// coversAll reports whether the narrowing parts of a plan are all of its writes and deletes.
func coversAll(narrowing []op.Operation, plan *op.Plan) bool {
	operations := plan.Operations
	if plan.Row() != nil {
		operations = operations[1:]
	}
	return slices.EqualFunc(narrowing, operations, func(part, operation op.Operation) bool {
		write, isWrite := operation.(*op.Write)
		if !isWrite {
			return part == operation
		}
		narrowed, isWrite := part.(*op.Write)
		return isWrite && write.Verb != wire.Create && len(narrowed.Changes) == len(write.Changes)
	})
}

// rememberDone makes every later copy of the message a duplicate.
func (a *attempt) rememberDone() {
	done := record.Seen{Done: true}
	remember(a.edit, a.identity, a.identity.Records, done)
	a.rememberForLaterPolicies(done)
}

// rememberRejected makes every later copy of the message a retry of it.
func (a *attempt) rememberRejected() {
	// Positions start at 1. A caller that gives none leaves no place to retry at.
	if a.stamp.Position == 0 {
		a.rememberDone()
		return
	}
	rejected := record.Seen{RejectedAt: a.stamp.Position}
	remember(a.edit, a.identity, recordsWhileRejected(a.identity), rejected)
	a.rememberForLaterPolicies(rejected)
}

// rememberForLaterPolicies keeps only the first copy, because that is where a retry has to stand.
func (a *attempt) rememberForLaterPolicies(seen record.Seen) {
	future := a.identity.Future
	if future != 0 && a.edit.Peek(op.RejectedMessages).Seen(future) == (record.Seen{}) {
		a.edit.Get(op.RejectedMessages).Remember(future, seen)
	}
}

// Drop makes every later copy of a rejected message a duplicate, under any policy.
func Drop(edit *record.Edit, plan *op.Plan) {
	identity := identityOf(plan)
	done := record.Seen{Done: true}
	remember(edit, identity, recordsWhileRejected(identity), done)
	if identity.Future != 0 {
		edit.Get(op.RejectedMessages).Remember(identity.Future, done)
	}
}

func recordsWhileRejected(identity op.Identity) []string {
	if identity.RejectedApart {
		return []string{op.RejectedMessages}
	}
	return identity.Records
}

func remember(edit *record.Edit, identity op.Identity, ids []string, seen record.Seen) {
	for _, id := range ids {
		r := edit.Get(id)
		r.Remember(identity.AnyCopy, seen)
		r.Remember(identity.ExactCopy, seen)
	}
}
