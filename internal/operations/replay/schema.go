package replay

import (
	"context"
)

// Write takes the lease from the workers, catches up with them, and writes what there is to write.
// If it dies, the lease runs out and a worker finishes the job. It mends the schema too, even if no
// tuple differs.
func (p *Plan) Write(ctx context.Context) error {
	mends, err := p.mendsSchema(ctx)
	if err != nil {
		return err
	}
	if !mends {
		return p.writeState(ctx)
	}
	if err := p.stores.schema.BeginMend(ctx, p.newest); err != nil {
		return err
	}
	if err := p.writeState(ctx); err != nil {
		return err
	}
	_, err = p.stores.schema.Mend(ctx, p.newest)
	return err
}

func (p *Plan) listWidenedPermissions(ctx context.Context) error {
	mends, err := p.mendsSchema(ctx)
	if err != nil || !mends {
		return err
	}
	p.Result.Permissions, err = p.stores.schema.WidenedByMend(ctx, p.newest)
	return err
}

// mendsSchema is false where the schema may be meant to differ from the log's policy. Until a policy
// is applied, relsync schema puts it ahead of the workers' files. This says whether to try at all, and
// Schema.Mend then says which drift is worth a write.
func (p *Plan) mendsSchema(ctx context.Context) (bool, error) {
	switch {
	case p.request.DuringRollout, p.bringsPolicy():
		return false, nil
	case p.newest.Applied:
		return true, nil
	case p.request.Remap != nil:
		return false, nil
	case p.request.Files == nil || p.request.Files.Digest == p.newest.Digest:
		return true, nil
	}
	// A repair whose own files are newer than the workers' leaves their schema alone.
	schemas, err := p.stores.schema.Compare(ctx, p.request.Files.Policy)
	if err != nil {
		return false, err
	}
	return len(schemas.Drift()) > 0, nil
}
