// Package rollout changes the policy: SpiceDB's schema and the log, in an order
// that grants nothing on the way, and that can be run again from any point.
package rollout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Plan is what applying a policy changes.
type Plan struct {
	// Digest names the policy, and Current is the log's, or nil.
	Digest  string         `json:"digest"`
	Current *policylog.Ref `json:"current"`
	// Files lists the files that come (+), go (-) and change (~).
	Files []string `json:"files"`
	*SchemaPlan
	// Retries are the dead letters that would now get through, with what each would do.
	Retries []triage.Result     `json:"dead_letters"`
	Letters []deadletter.Letter `json:"-"`

	d               *deployment.Deployment
	files, previous *policylog.Version
}

// Prepare plans a change. It writes nothing. The deployment's log may be nil, if it has none yet.
func Prepare(ctx context.Context, d *deployment.Deployment, files *policylog.Version) (p *Plan, err error) {
	p = &Plan{Digest: files.Digest, Retries: []triage.Result{}, d: d, files: files}
	if err := files.CheckSize(); err != nil {
		return nil, err
	}
	if p.SchemaPlan, err = PlanSchema(ctx, d.Schema, files.Policy); err != nil {
		return nil, err
	}
	if p.Files = compareFiles(nil, files.Files); d.Log == nil {
		return p, nil
	}
	if p.previous, err = d.Policies.Newest(ctx); err != nil {
		return nil, err
	} else if p.previous != nil {
		p.Current, p.Files = &p.previous.Ref, compareFiles(p.previous.Files, files.Files)
	}
	return p, p.rehearse(ctx)
}

func compareFiles(before, after source.Files) []string {
	lines := []string{}
	if before.Digest() == after.Digest() {
		return lines
	}
	for _, file := range after {
		named := func(other source.File) bool { return other.Name == file.Name }
		if !slices.ContainsFunc(before, named) {
			lines = append(lines, "+ "+file.Name)
		} else if !slices.ContainsFunc(before, func(other source.File) bool { return named(other) && bytes.Equal(other.Data, file.Data) }) {
			lines = append(lines, "~ "+file.Name)
		}
	}
	for _, file := range before {
		if !slices.ContainsFunc(after, func(other source.File) bool { return other.Name == file.Name }) {
			lines = append(lines, "- "+file.Name)
		}
	}
	return lines
}

func (p *Plan) rehearse(ctx context.Context) error {
	letters, err := p.d.Letters.List(ctx, deadletter.Dead, nil)
	// No policy mends these.
	letters = slices.DeleteFunc(letters, func(l deadletter.Letter) bool { return l.Reason == outcome.Refused })
	if err != nil || len(letters) == 0 {
		return err
	}
	present, err := wholestate.OpenPresent(ctx, p.d, wholestate.Options{Files: p.files})
	if err != nil {
		return err
	}
	defer present.Close()
	results, err := triage.Rehearse(ctx, p.d, present, p.files, letters)
	for i, result := range results {
		if result.Outcome != triage.StillFailing {
			p.Retries, p.Letters = append(p.Retries, result), append(p.Letters, letters[i])
		}
	}
	return err
}

// UpToDate reports whether applying would change nothing.
func (p *Plan) UpToDate() bool {
	return len(p.Changes) == 0 && p.previous != nil && p.previous.Digest == p.Digest && p.previous.Applied
}

// Terms say how to apply a plan.
type Terms struct {
	By    string
	Prune bool
	// Casual is for dev. It does not take the policy out of the files' hands, and
	// what tuples still use stays in the schema, so that saving half a file loses nothing.
	Casual bool
	// Await waits until the active worker has got to a sequence.
	Await    func(sequence uint64) error
	Progress progress.Func
}

// Apply carries the plan out, and returns the policy's entry.
//
// The schema first grows to hold the tuples of both policies. Then the entry goes in
// the log. Only when nothing writes the old policy's tuples any more does the schema shrink.
func (p *Plan) Apply(ctx context.Context, d *deployment.Deployment, terms Terms) (*policylog.Version, error) {
	if p.Remove > 0 && !terms.Prune && !terms.Casual {
		return nil, fmt.Errorf("nothing was changed: %w", ErrBlocked)
	}
	step := deployment.Exact
	if p.Has(schema.Remove) {
		step = deployment.Between
	}
	if err := d.Schema.Write(ctx, p.files.Policy, step); err != nil {
		return nil, err
	}
	entry, err := p.append(ctx, d, terms)
	if err == nil {
		err = p.takeEffect(ctx, d, entry, terms)
	}
	if err == nil && step != deployment.Exact {
		if err = p.Write(ctx, terms.Prune); errors.Is(err, ErrBlocked) && terms.Casual {
			err = d.Schema.Write(ctx, p.files.Policy, deployment.Keeping)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w; the change is not finished, so run this again", err)
	}
	return entry, nil
}

func (p *Plan) append(ctx context.Context, d *deployment.Deployment, terms Terms) (*policylog.Version, error) {
	var prune []policylog.Form
	if terms.Prune {
		prune = policylog.Without(slices.Collect(maps.Keys(p.forms)), policylog.Forms(p.files.Policy))
	}
	if v := p.previous; v != nil && v.Digest == p.Digest && (v.Applied || terms.Casual) && len(policylog.Without(prune, v.Pruned)) == 0 {
		return v, nil
	}
	next, err := d.Policies.Propose(ctx, p.files, p.previous, prune, terms.By)
	if err != nil {
		return nil, err
	}
	next.Applied = next.Applied || !terms.Casual
	entry, err := d.Policies.Append(ctx, next, p.previous)
	// A worker that starts with the same files, as in a rollout, may have got there first.
	if errors.Is(err, policylog.ErrChanged) {
		if newest, _ := d.Policies.Newest(ctx); newest != nil && newest.Digest == p.Digest && (p.previous == nil || newest.Sequence > p.previous.Sequence) {
			p.previous = newest
			return p.append(ctx, d, terms)
		}
	}
	return entry, err
}

// takeEffect needs no worker, because a first apply comes before any. With none, it does a prune itself.
func (p *Plan) takeEffect(ctx context.Context, d *deployment.Deployment, entry *policylog.Version, terms Terms) error {
	holder, err := d.Lease.Holder(ctx)
	switch {
	case err != nil:
		return err
	case holder.Name != "" && !holder.Replay && !entry.Upgrade:
		return terms.Await(entry.Sequence)
	case len(entry.Prune) == 0:
		return nil
	}
	plan, err := replay.Prepare(ctx, d, replay.Request{Options: wholestate.Options{Progress: terms.Progress}, By: terms.By})
	if err != nil {
		return err
	}
	defer plan.Close()
	return plan.Write(ctx)
}
