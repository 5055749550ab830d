package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/schema"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

func (a *app) schemaCommand() *cobra.Command {
	var dryRun, diff, mermaid, prune bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "schema",
		Short: "Apply the policy's schema to SpiceDB",
		Long: `Apply the policy's schema to SpiceDB. Definitions outside the namespace are kept.
It asks before it changes or removes anything that exists.`,
		Example: "  relsync schema --policy ./policy --dry-run\n  relsync schema --diff\n  relsync schema --prune --yes",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			p, err := a.loadPolicy()
			if err != nil {
				return invalidIsNegative(err)
			}
			for _, warning := range p.Warnings() {
				a.say("%s", warning)
			}
			if !dryRun && !mermaid {
				return a.applySchema(command.Context(), p, diff, prune)
			}
			format, text := "schema", p.Schema(a.config.SpiceDB.Namespace)
			if mermaid {
				format, text = "mermaid", diagram(p)
			}
			a.report(map[string]string{format: text}, func() { a.print("%s", strings.TrimSuffix(text, "\n")) })
			return nil
		},
	}))
	flags := command.Flags()
	flags.BoolVar(&dryRun, "dry-run", false, "only print the schema; needs no server")
	flags.BoolVar(&diff, "diff", false, "only print how SpiceDB's schema differs")
	flags.BoolVar(&mermaid, "mermaid", false, "only print the policy as a Mermaid diagram")
	flags.BoolVar(&prune, "prune", false, "first delete the tuples that block a removal")
	command.MarkFlagsMutuallyExclusive("dry-run", "diff", "mermaid")
	return command
}

func (a *app) applySchema(ctx context.Context, p *policy.Policy, onlyDiff, prune bool) error {
	client, err := a.connectSpiceDB()
	if err != nil {
		return err
	}
	stored, revision, err := client.ReadSchema(ctx)
	if err != nil {
		return err
	}
	namespace := client.Namespace()
	wanted := schema.Parse(p.Schema(namespace))
	changes := schema.Parse(stored).Diff(namespace, wanted)
	a.report(changes, func() {
		for _, change := range changes {
			a.print("%s", change)
		}
	})
	if len(changes) == 0 {
		a.say("The schema is up to date.")
		return nil
	}
	blocking, err := a.blockingTuples(ctx, client, revision, changes)
	if err != nil || onlyDiff {
		return err
	}
	question := "This changes or removes what exists, and so can change access. Apply it?"
	if len(blocking) > 0 && !prune {
		return errors.New("nothing was changed: tuples block the removal; pass --prune to delete them first")
	} else if len(blocking) > 0 {
		question = fmt.Sprintf("Delete %s and apply the schema?", count(len(blocking), "tuple"))
	}
	if slices.ContainsFunc(changes, func(c schema.Change) bool { return c.Action != schema.Add }) {
		if err := a.confirm(ctx, question); err != nil {
			return err
		}
	}
	if err := client.Prune(ctx, blocking); err != nil {
		return err
	}
	// A write replaces the whole schema, so read again what other writers have in it.
	if stored, _, err = client.ReadSchema(ctx); err != nil {
		return err
	}
	if err := client.WriteSchema(ctx, schema.Parse(stored).Merge(namespace, wanted)); err != nil {
		return err
	}
	a.say("Applied %s.", count(len(changes), "change"))
	return nil
}

// blockingTuples returns the tuples that use what the changes remove, and names each relation with its count.
func (a *app) blockingTuples(ctx context.Context, client *spicedb.Client, at spicedb.Revision, changes []schema.Change) (blocking []translator.Tuple, err error) {
	namespace := client.Namespace()
	for _, change := range changes {
		if change.Action != schema.Remove || change.Kind != "relation" && change.Kind != "subject" {
			continue
		}
		resourceType := translator.Object{Type: strings.TrimPrefix(change.Definition, namespace+"/")}
		tuples, err := client.Read(ctx, at, translator.Filter{Resource: resourceType, Relation: change.Member})
		if err != nil {
			return nil, err
		}
		if change.Kind == "subject" {
			tuples = slices.DeleteFunc(tuples, func(t translator.Tuple) bool { return subjectForm(namespace, t) != change.From })
		}
		if blocking = append(blocking, tuples...); len(tuples) > 0 {
			a.say("%s is in use by %s", change.What(), count(len(tuples), "tuple"))
		}
	}
	return blocking, nil
}

// subjectForm returns a tuple's subject as a relation in the schema lists it.
func subjectForm(namespace string, t translator.Tuple) string {
	var traits []string
	if specifiers, _ := t.Caveat.Specifiers(); len(specifiers) > 0 {
		traits = []string{namespace + "/" + names.Caveat}
	} else if name, _, found := strings.Cut(string(t.Caveat), ":"); found && name != "[expiration" {
		traits = []string{name[1:]}
	}
	if strings.Contains(string(t.Caveat), "[expiration:") {
		traits = append(traits, "expiration")
	}
	if len(traits) == 0 {
		return t.SubjectType(namespace)
	}
	return t.SubjectType(namespace) + " with " + strings.Join(traits, " and ")
}

// diagram draws the types with their actions, and the relations that are not merely one for each action.
func diagram(p *policy.Policy) string {
	var out strings.Builder
	out.WriteString("erDiagram\n")
	for _, t := range p.Types() {
		fmt.Fprintf(&out, "    %q {\n        prefix _%s\n", t.Name, t.Prefix)
		for _, action := range t.Actions() {
			fmt.Fprintf(&out, "        action %s\n", action)
		}
		out.WriteString("    }\n")
		var links []string
		for _, relation := range t.Relations {
			for _, target := range relation.Targets {
				label := strings.TrimSuffix(relation.Name+" #"+target.Relation, " #")
				if strings.HasSuffix(relation.Name, names.ActionSuffix) {
					label = "actions"
				}
				links = append(links, fmt.Sprintf("    %q }o--o{ %q : %q\n", t.Name, target.Type, label))
			}
		}
		slices.Sort(links)
		out.WriteString(strings.Join(slices.Compact(links), ""))
	}
	return out.String()
}
