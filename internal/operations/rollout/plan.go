package rollout

import (
	"bytes"
	"context"
	"slices"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Plan is what applying a policy changes.
type Plan struct {
	// Digest names the new policy.
	Digest string `json:"digest"`
	// Current is the log's newest policy, or nil.
	Current *policylog.Ref `json:"current"`
	// Files lists the files that are added (+), removed (-) and changed (~).
	Files []string `json:"files"`
	// Rules describes the changes to specifiers and attribute rules, which may widen access too.
	Rules []string `json:"rules,omitempty"`
	*SchemaPlan
	// Letters are the dead letters that would get through under the new policy, and Retries says
	// what each would do.
	Retries []triage.Result     `json:"dead_letters"`
	Letters []deadletter.Letter `json:"-"`

	// next is the new policy, which is not in the log yet. Previous is the entry that it follows, or nil.
	next, previous *policylog.Version
}

// Prepare plans a change of policy. It writes nothing.
func Prepare(ctx context.Context, stores Stores, next *policylog.Version) (*Plan, error) {
	previous, err := stores.policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	p, err := prepare(ctx, stores.schema, next, previous)
	if err != nil {
		return nil, err
	}
	if p.previous != nil {
		p.Current = &p.previous.Ref
		p.Files = compareFiles(p.previous.Files, next.Files)
		p.Rules = compareRules(p.previous.Policy, next.Policy)
		if err := p.CountBansOnlyInLog(ctx, stores, p.previous.Policy, p.renamesToMake()); err != nil {
			return nil, err
		}
	}
	if err := p.previewRetries(ctx, stores.letters, stores.inspector); err != nil {
		return nil, err
	}
	return p, nil
}

// PrepareWithoutLog is Prepare for a deployment whose log has not been created yet.
func PrepareWithoutLog(ctx context.Context, target deployment.Schema, next *policylog.Version) (*Plan, error) {
	return prepare(ctx, target, next, nil)
}

func prepare(ctx context.Context, target deployment.Schema, files, previous *policylog.Version) (*Plan, error) {
	if err := files.CheckSize(); err != nil {
		return nil, err
	}
	next, err := planRenames(ctx, target, files, previous)
	if err != nil {
		return nil, err
	}
	schemaPlan, err := PlanSchema(ctx, target, next.Policy)
	if err != nil {
		return nil, err
	}
	if err := schemaPlan.findRefusalsBetween(); err != nil {
		return nil, err
	}
	return &Plan{
		Digest:     next.Digest,
		Files:      compareFiles(nil, next.Files),
		SchemaPlan: schemaPlan,
		Retries:    []triage.Result{},
		next:       next,
		previous:   previous,
	}, nil
}

// UpToDate reports whether applying would change nothing.
func (p *Plan) UpToDate() bool {
	return len(p.Changes) == 0 && p.isInLog() && p.previous.Applied
}

// isInLog reports whether the log's newest policy has the same files as the new one, and has made its renames.
func (p *Plan) isInLog() bool {
	return p.previous != nil && p.previous.Digest == p.Digest && len(p.renamesToMake()) == 0
}

func compareFiles(before, after source.Files) []string {
	lines := []string{}
	// Files that were only renamed have the same digest, and are the same policy.
	if before.Digest() == after.Digest() {
		return lines
	}
	for _, file := range after {
		switch {
		case !hasName(before, file.Name):
			lines = append(lines, "+ "+file.Name)
		case !hasFile(before, file):
			lines = append(lines, "~ "+file.Name)
		}
	}
	for _, file := range before {
		if !hasName(after, file.Name) {
			lines = append(lines, "- "+file.Name)
		}
	}
	return lines
}

func hasName(files source.Files, name string) bool {
	return slices.ContainsFunc(files, func(f source.File) bool { return f.Name == name })
}

func hasFile(files source.Files, file source.File) bool {
	return slices.ContainsFunc(files, func(f source.File) bool {
		return f.Name == file.Name && bytes.Equal(f.Data, file.Data)
	})
}

func (p *Plan) previewRetries(ctx context.Context, store *deadletter.Store, inspector triage.Inspector) error {
	letters, err := store.List(ctx, deadletter.Dead, nil)
	if err != nil {
		return err
	}
	// These failed in SpiceDB and not in the policy, so a preview would wrongly let them through.
	letters = slices.DeleteFunc(letters, func(l deadletter.Letter) bool { return l.Reason == outcome.Refused })
	if len(letters) == 0 {
		return nil
	}
	results, err := inspector.PreviewUnder(ctx, p.next, letters)
	if err != nil {
		return err
	}
	for i, result := range results {
		if result.Outcome != triage.StillFailing {
			p.Retries = append(p.Retries, result)
			p.Letters = append(p.Letters, letters[i])
		}
	}
	return nil
}
