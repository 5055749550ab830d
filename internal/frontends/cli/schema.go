package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/operations/rollout"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) schemaCommand() *cobra.Command {
	var dryRun, diff, mermaid, prune, definitions bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "schema",
		Short: "Apply the policy's schema to SpiceDB",
		Long: `Apply the policy's schema to SpiceDB. Definitions that are not the policy's are kept.
It asks before it changes or removes anything that exists. After the first
relsync policy apply, the schema is that of the log's policy, whatever the files say.`,
		Example: "  relsync schema --policy ./policy --dry-run\n  relsync schema --diff\n  relsync schema --prune --yes",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if definitions {
				own := "// relsync keeps its position in the log here, in the same transaction as the tuples.\n" + names.Definitions("")
				a.report(map[string]string{"schema": own}, func() { a.printSource(own) })
				return nil
			}
			var p *policy.Policy
			var target schemaTarget
			var err error
			if dryRun || mermaid {
				p, err = a.filesOrLog(command.Context())
			} else {
				p, target, err = a.schemaPolicy(command.Context())
			}
			if err != nil {
				return invalidIsNegative(err)
			}
			for _, warning := range p.Warnings() {
				a.say("%s", warning)
			}
			if !dryRun && !mermaid {
				return a.applySchema(command.Context(), p, target, diff, prune)
			}
			format, text := "schema", p.Schema(a.config.SpiceDB.Namespace)
			if mermaid {
				format, text = "mermaid", diagram(p)
			}
			a.report(map[string]string{format: text}, func() { a.printSource(text) })
			return nil
		},
	}))
	flags := command.Flags()
	flags.BoolVar(&dryRun, "dry-run", false, "only print the schema; needs no server")
	flags.BoolVar(&diff, "diff", false, "only print how SpiceDB's schema differs")
	flags.BoolVar(&mermaid, "mermaid", false, "only print the policy as a Mermaid diagram")
	flags.BoolVar(&prune, "prune", false, "first delete the tuples that block a removal")
	flags.BoolVar(&definitions, "definitions", false, "only print relsync's own definitions, to include in a .zed schema that other tools write")
	command.MarkFlagsMutuallyExclusive("dry-run", "diff", "mermaid", "definitions")
	return command
}

// schemaTarget is where relsync schema writes.
type schemaTarget struct {
	deployment.Schema
	// replaced is the log's policy, if the log can be reached and the files differ from it.
	replaced *policy.Policy
}

// schemaPolicy returns the command's own files, unless the log has taken over, and the schema to write
// them to. It can do without NATS.
func (a *app) schemaPolicy(ctx context.Context) (*policy.Policy, schemaTarget, error) {
	follower, err := a.ownFollower(a.look)
	if err != nil {
		return nil, schemaTarget{}, err
	}
	files := follower.Files
	version, err := follower.Version(ctx)
	if err != nil {
		return nil, schemaTarget{}, noPolicyIsUsage(follower, err)
	}
	client := follower.SpiceDB.Under(version.Policy)
	target := schemaTarget{Schema: deployment.NewSchema(client, &a.policies).WithLog(follower.Version).Following(version)}
	if files != nil && !version.Applied {
		if files.Digest != version.Digest {
			a.say("The policy files differ from the policy in the log. A worker that is started with them puts them there.")
			target.replaced = version.Policy
		}
		return files.Policy, target, nil
	}
	a.warn(inforce.Notice(files, version))
	return version.Policy, target, nil
}

// explainedChange is an element of the answer of relsync schema.
type explainedChange struct {
	schema.Change
	// Impacts are the permissions whose meaning it changes.
	Impacts []schema.Impact `json:"permissions,omitempty"`
}

func explainChanges(plan *rollout.SchemaPlan) []explainedChange {
	impacts := map[schema.Change][]schema.Impact{}
	for _, impact := range plan.Impacts {
		for _, cause := range impact.Causes {
			impacts[cause] = append(impacts[cause], impact)
		}
	}
	explained := make([]explainedChange, len(plan.Changes))
	for i, change := range plan.Changes {
		explained[i] = explainedChange{Change: change, Impacts: impacts[change]}
	}
	return explained
}

func (a *app) planSchema(ctx context.Context, p *policy.Policy, target schemaTarget) (*rollout.SchemaPlan, error) {
	plan, err := rollout.PlanSchema(ctx, target.Schema, p)
	if err != nil || target.replaced == nil || !plan.Has(schema.Remove) {
		return plan, err
	}
	d, err := a.look(ctx)
	if err != nil {
		return nil, err
	}
	return plan, plan.CountBansOnlyInLog(ctx, rollout.StoresOf(d), target.replaced, plan.Renames)
}

func (a *app) applySchema(ctx context.Context, p *policy.Policy, target schemaTarget, onlyDiff, prune bool) error {
	plan, err := a.planSchema(ctx, p, target)
	if err != nil {
		return err
	}
	a.report(explainChanges(plan), func() {
		showChanges(plan.Changes, a.print)
	})
	a.sayInUse(plan)
	a.sayConsequences(plan)
	a.showWidening(plan.LiftedBans)
	question := "This changes or removes what exists, and so can change access. Apply it?"
	switch {
	case len(plan.Changes) == 0:
		a.say("The schema is up to date.")
		return nil
	case onlyDiff:
		a.warn(strings.Join(plan.Refusals, "; "))
		return nil
	case len(plan.Renames) > 0:
		return fmt.Errorf("nothing was changed: %w", deployment.RefuseRenames(plan.Renames))
	case len(plan.Refusals) > 0:
		return plan.Refused()
	case plan.Blocking > 0 && !prune:
		return fmt.Errorf("nothing was changed: %w", rollout.ErrBlocked)
	case plan.Blocking > 0:
		question = fmt.Sprintf("Delete %s and apply the schema?", text.Count(plan.Blocking, "tuple"))
	}
	if plan.Has(schema.Alter, schema.Remove) {
		if err := a.confirm(ctx, question); err != nil {
			return err
		}
	}
	if prune && !a.yes {
		if err := plan.CheckBansStillListed(ctx); err != nil {
			return err
		}
	}
	if err := plan.CheckStillHolds(ctx); err != nil {
		return err
	}
	write := plan.Write
	if prune {
		write = plan.PruneAndWrite
	}
	if err := write(ctx); err != nil {
		return err
	}
	a.say("Applied %s.", text.Count(len(plan.Changes), "change"))
	return nil
}

func showChanges(changes []schema.Change, show func(string, ...any)) {
	for _, change := range changes {
		for line := range strings.SplitSeq(change.String(), "\n") {
			show("%s", strings.ReplaceAll(line, "\t", "    "))
		}
	}
}

func (a *app) sayInUse(plan *rollout.SchemaPlan) {
	for _, change := range plan.Changes {
		if n := plan.InUse[change]; n > 0 {
			a.say("%s is in use by %s", change.What(), text.Count(n, "tuple"))
		}
	}
}

// sayConsequences tells what the list of changes does not show.
func (a *app) sayConsequences(plan *rollout.SchemaPlan) {
	if len(plan.Impacts) > 0 {
		a.say("The meaning of %s changes:", text.Count(len(plan.Impacts), "permission"))
	}
	for _, impact := range plan.Impacts {
		a.say("  %s", impact)
	}
	for _, purge := range plan.Purges {
		a.say("The expired tuples of %s#%s for %s go, so that they never count again.", purge.Definition, purge.Relation, purge.SubjectType)
	}
	if len(plan.Purges) > 0 {
		a.say("While they are deleted, checks that depend on those relations may be denied.")
	}
}

// diagram draws the types with their actions, and the relations that are not merely one for each action.
func diagram(p *policy.Policy) string {
	var out strings.Builder
	out.WriteString("erDiagram\n")
	for _, t := range p.Types() {
		fmt.Fprintf(&out, "    %q {\n", t.Name)
		for _, row := range p.DiagramRows(t) {
			fmt.Fprintf(&out, "        %s\n", row)
		}
		out.WriteString("    }\n")
		var links []string
		for _, relation := range t.Relations {
			for _, target := range relation.Targets {
				label := p.DiagramLabel(relation, target)
				links = append(links, fmt.Sprintf("    %q }o--o{ %q : %q\n", t.Name, target.Type, label))
			}
		}
		slices.Sort(links)
		out.WriteString(strings.Join(slices.Compact(links), ""))
	}
	return out.String()
}
