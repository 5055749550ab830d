package cli

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/trial"
	"github.com/relsync/relsync/internal/frontends/embedded"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

func (a *app) policyTestCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "test [FILE|FOLDER]...",
		Short:   "Run the policy's tests, on an embedded SpiceDB",
		Long:    "Run the policy's tests, each from an empty state, on an embedded SpiceDB. It needs no server. The status is 3 if one fails.",
		Example: "  relsync policy test --policy ./policy\n  relsync policy test ./policy --json",
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) > 0 {
				a.config.Policy = args
			}
			return invalidIsNegative(a.testPolicy(command.Context()))
		},
	})
}

func (a *app) testPolicy(ctx context.Context) (err error) {
	runner := &trial.Runner{Log: eventlog.Unopened(a.config.Log)}
	if runner.Policy, runner.Rules, err = a.loadWithRules(); err != nil {
		return err
	} else if len(runner.Policy.Tests()) == 0 {
		return errors.New("the policy has no tests; list them under the key tests, as relsync init does")
	}
	listener, err := serve.Listen(ctx, anyLoopbackPort, "")
	if err != nil {
		return err
	}
	c := &a.config.SpiceDB
	c.Endpoint, c.Key, c.Insecure = listener.Addr().String(), rand.Text(), true
	if err := listener.Close(); err != nil {
		return err
	}
	stop, err := embedded.Start(ctx, embedded.Config{SpiceDB: c.Endpoint, Key: c.Key})
	if err != nil {
		return err
	}
	a.closers = append(a.closers, stop)
	if runner.SpiceDB, err = a.connectSpiceDB(); err != nil {
		return err
	}
	results, failed := []trial.Result{}, 0
	for _, test := range runner.Policy.Tests() {
		result, err := runner.Run(ctx, test)
		if results = append(results, result); err != nil {
			return err
		} else if !result.Passed {
			failed++
		}
	}
	a.report(results, func() {
		for _, result := range results {
			a.printTestResult(result)
		}
		a.print("%s: %d passed, %d failed.", text.Count(len(results), "test"), len(results)-failed, failed)
	})
	return negativeIf(failed > 0)
}

func (a *app) printTestResult(result trial.Result) {
	if result.Passed {
		a.print("ok    %s", result.Name)
		return
	}
	a.print("FAIL  %s (%s)", result.Name, result.Place)
	for _, f := range result.Failures {
		a.print("      %s: expected %s, found %s", f.What, f.Expected, f.Found)
		for _, line := range f.Why {
			a.print("        %s", line)
		}
	}
}
