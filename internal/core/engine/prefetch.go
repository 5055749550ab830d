package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/wire"
)

// A worker reads for hundreds of messages at once. These hints only save time: a wrong one costs a read.

// AppendNeeded appends the IDs of records that applying a plan will ask for. Its main record comes first.
func AppendNeeded(ids []string, plan *op.Plan) []string {
	for _, operation := range plan.Operations {
		ids = operation.AppendRecords(ids)
	}
	if len(plan.Operations) == 0 {
		ids = append(ids, plan.Identity.Records...)
	}
	if plan.Identity.RejectedApart || plan.Identity.Future != 0 {
		ids = append(ids, op.RejectedMessages)
	}
	return ids
}

// MayReadMore reports whether applying a plan may ask for tuples, or for further records, given its main record.
func MayReadMore(plan *op.Plan, mainRecord []byte) bool {
	isNew := len(mainRecord) == 0
	switch {
	case plan.Row() != nil:
		return !isNew
	case len(plan.Operations) != 1:
		return len(plan.Operations) > 1
	}
	write, isWrite := plan.Operations[0].(*op.Write)
	switch {
	case !isWrite:
		return true
	case write.Verb == wire.Create && isNew:
		return false
	}
	replaces := slices.ContainsFunc(write.Changes, func(c op.Change) bool { return c.Action == op.Set })
	return replaces || write.Type.Kind != policy.Resource
}
