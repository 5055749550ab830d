package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// asking gives a question its flags, and runs it with a decider.
func (a *app) asking(command *cobra.Command, ask func(context.Context, *access.Decider, access.Question, []string) error) *cobra.Command {
	with := command.Flags().StringArray("with", nil, "a specifier, or a caveat's parameter, as `KEY=VALUE`; repeatable")
	given := command.Flags().String("context", "", "parameters for caveats and attribute rules, as a `JSON` object")
	attrs := command.Flags().String("attrs", "", "attributes, as a `JSON` object with any of actor, resource, ending and context")
	token := command.Flags().String("zedtoken", "", "answer at least as fresh as this `token`, and perhaps from SpiceDB's cache")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		question := access.Question{Trusted: true}
		// The default in a config file is the server's.
		if question.Freshness, err = access.ParseFreshness(map[bool]string{true: a.config.Server.Consistency}[command.Flags().Changed("consistency")], *token); err != nil {
			return exitError{exitUsage, err}
		}
		if question.With, err = access.ParseSpecifiers(*with); err != nil {
			return exitError{exitUsage, err}
		}
		if err := json.Unmarshal([]byte(cmp.Or(*attrs, "{}")), &question.Attrs); err != nil {
			return usageError("--attrs: %v", err)
		}
		if err := question.Attrs.AddContext(*given); err != nil {
			return usageError("--%v", err)
		}
		decider, err := a.newDecider(command.Context())
		if err != nil {
			return err
		}
		err = ask(command.Context(), decider, question, args)
		if errors.Is(err, access.ErrInvalid) {
			return exitError{exitUsage, err}
		}
		return err
	}
	return a.reporting(command)
}

// newDecider needs NATS only for a policy that the command does not have, and for stored attributes.
func (a *app) newDecider(ctx context.Context) (*access.Decider, error) {
	stores := &deployment.Lazy{Open: a.look}
	follower, err := a.ownFollower(stores.Deployment)
	if err != nil {
		return nil, err
	}
	follower.Refresh(ctx)
	current, err := follower.Current()
	if err != nil {
		return nil, noPolicyIsUsage(follower, err)
	}
	a.warn(current.Notice)
	return &access.Decider{Policy: current.Policy, Rules: current.Rules, SpiceDB: current.SpiceDB, Claimed: current.Claimed, Ledger: access.LedgerOf(stores.Ledger)}, nil
}

func (a *app) canCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "can SUBJECT ACTION RESOURCE",
		Short:   "Print allowed or denied",
		Long:    "Print allowed or denied, with status 0 or 3. A group has its own grants and its ancestors', not its members'.",
		Example: "  relsync can idntusr-ada loadbalancer_get loadbal-web --explain\n  relsync can idntgrp-ops service_deploy servsvc-cart --with env=prod",
		Args:    cobra.ExactArgs(3),
	}
	explain := command.Flags().Bool("explain", false, "draw the path that grants it, or say what was missing")
	return a.asking(command, func(ctx context.Context, decider *access.Decider, q access.Question, args []string) error {
		q.Subject, q.Action, q.Resource = args[0], args[1], args[2]
		decide := decider.Can
		if *explain {
			decide = decider.Explain
		}
		decision, err := decide(ctx, q)
		if err != nil {
			return err
		}
		a.report(decision, func() { a.printDecision(decision, *explain) })
		return negativeIf(!decision.Allowed)
	})
}

func (a *app) printDecision(decision access.Decision, explain bool) {
	a.print("%s", map[bool]string{true: "allowed", false: "denied"}[decision.Allowed])
	switch rule := decision.Rule; {
	case explain && rule.Effect != "":
		a.print("%s", rule)
	case explain && decision.Path == nil:
		a.print("no attribute rule allows it")
	case rule.Reason != "":
		a.say("%s", rule)
	}
	if decision.Path != nil {
		a.list(decision.Path.Draw())
	}
}

func (a *app) whatCanCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "what-can SUBJECT ACTION",
		Short:   "List the resources on which a subject may do an action",
		Example: "  relsync what-can idntusr-ada loadbalancer_get --type loadbalancer --under tnntten-shop",
		Args:    cobra.ExactArgs(2),
	}
	kind, under := command.Flags().String("type", "", "only resources of this `type`"), command.Flags().String("under", "", "only resources at or below this `ID`")
	return a.asking(command, func(ctx context.Context, decider *access.Decider, q access.Question, args []string) error {
		q.Subject, q.Action = args[0], args[1]
		return a.listFound(decider.WhatCan(ctx, q, *kind, *under))
	})
}

func (a *app) whoCanCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "who-can ACTION RESOURCE",
		Short:   "List the principals who may do an action on a resource",
		Example: "  relsync who-can loadbalancer_get loadbal-web\n  relsync who-can loadbalancer_get loadbal-web --type group",
		Args:    cobra.ExactArgs(2),
	}
	kind := command.Flags().String("type", "", "list subjects of this `type`, which may be a group type")
	return a.asking(command, func(ctx context.Context, decider *access.Decider, q access.Question, args []string) error {
		q.Action, q.Resource = args[0], args[1]
		return a.listFound(decider.WhoCan(ctx, q, *kind))
	})
}

func (a *app) listFound(ids []string, err error) error {
	if err == nil {
		a.list(ids)
	}
	return err
}

func (a *app) howCanCommand() *cobra.Command {
	return a.asking(&cobra.Command{
		Use:   "how-can SUBJECT ACTION RESOURCE",
		Short: "List the specifiers under which a subject may do an action",
		Long: `List the combinations of specifiers under which can holds. Keys given with --with
filter the result and are left out of it. The status is 3 if there is none.`,
		Example: "  relsync how-can idntusr-ada service_deploy servsvc-cart --with env=prod --json",
		Args:    cobra.ExactArgs(3),
	}, func(ctx context.Context, decider *access.Decider, q access.Question, args []string) error {
		q.Subject, q.Action, q.Resource = args[0], args[1], args[2]
		combinations, err := decider.HowCan(ctx, q)
		if err != nil {
			return err
		}
		a.report(combinations, func() {
			for _, combination := range combinations {
				var pairs []string
				for _, key := range slices.Sorted(maps.Keys(combination)) {
					pairs = append(pairs, key+"="+combination[key])
				}
				a.print("%s", cmp.Or(strings.Join(pairs, " "), "allowed"))
			}
			if len(combinations) == 0 {
				a.print("denied")
			}
		})
		return negativeIf(len(combinations) == 0)
	})
}
