package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/policy"
)

func (a *app) policyCommand() *cobra.Command {
	return group("policy", "Check and inspect the policy", a.validateCommand())
}

func (a *app) validateCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "validate [FILE|FOLDER]...",
		Short:   "Report every error and warning, with file, line and column",
		Example: "  relsync policy validate --policy ./policy\n  relsync policy validate base.yaml team.yaml --json",
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				a.config.Policy = args
			}
			p, err := a.loadPolicy()
			problems, invalid := errors.AsType[policy.Problems](err)
			if err != nil && !invalid {
				return err
			} else if !invalid {
				problems = p.Warnings()
			}
			a.report(append(policy.Problems{}, problems...), func() {
				for _, problem := range problems {
					a.print("%s", problem)
				}
				if !invalid {
					a.print("The policy is valid: %s, %s.", count(len(p.Types()), "type"), count(len(problems), "warning"))
				}
			})
			return negativeIf(invalid)
		},
	})
}
