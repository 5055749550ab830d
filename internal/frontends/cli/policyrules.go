package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/decisions/abac"
)

// inspecting gives a command the filters on documents, and runs it with those that match.
func (a *app) inspecting(command *cobra.Command, show func([]abac.Document)) *cobra.Command {
	var want abac.Document
	flags := command.Flags()
	flags.StringVar(&want.Project, "project", "", "only documents in this `subfolder` of the policy")
	flags.StringVar(&want.Type, "type", "", "only documents of this `type`, such as AccessPolicy")
	flags.StringVar(&want.Name, "name", "", "only documents with this `name`")
	flags.StringVar(&want.Service, "service", "", "only documents for this `service`")
	command.Args = cobra.NoArgs
	command.RunE = func(command *cobra.Command, _ []string) error {
		p, err := a.filesOrLog(command.Context())
		if err != nil {
			return invalidIsNegative(err)
		}
		rules, err := a.compileRules(p)
		if err != nil {
			return invalidIsNegative(err)
		}
		is := func(want, have string) bool { return want == "" || strings.EqualFold(want, have) }
		documents := []abac.Document{}
		for _, d := range rules.Documents {
			inProject := is(want.Project, d.Project) || strings.HasPrefix(d.Project, want.Project+"/")
			if inProject && is(want.Type, d.Type) && is(want.Name, d.Name) && is(want.Service, d.Service) {
				documents = append(documents, d)
			}
		}
		show(documents)
		return nil
	}
	return a.reporting(command)
}

func (a *app) policyListCommand() *cobra.Command {
	return a.inspecting(&cobra.Command{
		Use: "list", Short: "List the documents of attribute rules", Example: "  relsync policy list --project billing --type AccessPolicy",
	}, func(documents []abac.Document) {
		a.report(documents, func() {
			rows := [][]string{{"PROJECT", "TYPE", "NAME", "SERVICE", "FILE"}}
			for _, d := range documents {
				rows = append(rows, []string{cmp.Or(d.Project, "-"), d.Type, d.Name, cmp.Or(d.Service, "-"), fmt.Sprintf("%s:%d", d.File, d.Line)})
			}
			a.table(rows)
		})
	})
}

func (a *app) policyRulesCommand() *cobra.Command {
	return a.inspecting(&cobra.Command{
		Use: "rules", Short: "List the rules of the access policies", Example: "  relsync policy rules --service files",
	}, func(documents []abac.Document) {
		rules := []abac.Rule{}
		for _, d := range documents {
			rules = append(rules, d.Rules...)
		}
		a.report(rules, func() {
			rows := [][]string{{"PROJECT", "POLICY", "SERVICE", "RULE", "EFFECT", "WHEN"}}
			for _, r := range rules {
				when := strings.TrimSuffix(strings.TrimPrefix(r.Filter+" and "+r.Conditions, "true and "), " and true")
				rows = append(rows, []string{cmp.Or(r.Project, "-"), r.Policy, r.Service, fmt.Sprint(r.Number), string(r.Effect), when})
			}
			a.table(rows)
		})
	})
}
