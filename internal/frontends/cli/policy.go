package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
)

func (a *app) policyCommand() *cobra.Command {
	return group("policy", "Check, test, apply and inspect the policy", a.validateCommand(), a.policyTestCommand(), a.applyCommand(), a.policyHistoryCommand(), a.policyShowCommand(), a.policyListCommand(), a.policyRulesCommand())
}

func (a *app) validateCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "validate [FILE|FOLDER]...",
		Short:   "Report every error and warning, with file, line and column",
		Example: "  relsync policy validate --policy ./policy\n  relsync policy validate base.yaml team.yaml --json",
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) > 0 {
				a.config.Policy = args
			}
			p, problems, err := a.findProblems(command.Context())
			if err != nil {
				return err
			}
			invalid := slices.ContainsFunc(problems, func(p policy.Problem) bool { return !p.Warning })
			a.report(append(policy.Problems{}, problems...), func() {
				for _, problem := range problems {
					a.print("%s", problem)
				}
				if !invalid {
					a.print("The policy is valid: %s, %s.", text.Count(len(p.Types()), "type"), text.Count(len(problems), "warning"))
				}
			})
			return negativeIf(invalid)
		},
	})
}

// findProblems checks the attribute rules even if the rest is invalid, so that one run shows everything.
func (a *app) findProblems(ctx context.Context) (p *policy.Policy, problems policy.Problems, err error) {
	p, err = a.filesOrLog(ctx)
	problems, invalid := errors.AsType[policy.Problems](err)
	if err != nil && !invalid {
		return nil, nil, err
	} else if invalid {
		return nil, append(problems, abac.Check(policy.FindRuleFiles(a.config.Policy...))...), nil
	}
	rules, err := abac.Load(p, a.config.OIDC.Claims)
	if problems, invalid = errors.AsType[policy.Problems](err); !invalid {
		problems = rules.Warnings
	}
	return p, append(p.Warnings(), problems...), nil
}
