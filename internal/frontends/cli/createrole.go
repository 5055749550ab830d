package cli

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

type newRole struct {
	subject, resource, name string
	actions                 []string
}

func (a *app) createRoleCommand() *cobra.Command {
	var role newRole
	command := a.reporting(&cobra.Command{
		Use:   "create-role",
		Short: "Create a role and give it to a subject, with no check: the first administrator",
		Long: `Create a v2 role and bind it to a subject, or a v1 role if the policy has no rbac.
It needs a running worker. Here --name names the role; set RELSYNC_NAME for the deployment.`,
		Example: "  relsync create-role --subject idntusr-ada --resource tnntten-acme --name admin \\\n    --actions role_create,role_list,iam_rolebinding_create,iam_rolebinding_list",
		Args:    cobra.NoArgs,
	})
	flags, timeout := command.Flags(), timeoutFlag(command)
	flags.StringVar(&role.subject, "subject", "", "`ID` of who gets the role")
	flags.StringVar(&role.resource, "resource", "", "`ID` of the resource that owns the role, and on which it is bound")
	flags.StringVar(&role.name, "name", "", "`name` of the role")
	flags.StringSliceVar(&role.actions, "actions", nil, "`actions` of the role, with commas between")
	for _, name := range []string{"subject", "resource", "name", "actions"} {
		_ = command.MarkFlagRequired(name)
	}
	command.RunE = func(command *cobra.Command, _ []string) error {
		d, err := a.follow(command.Context(), false)
		if err != nil {
			return invalidIsNegative(err)
		}
		return a.createRole(command.Context(), d, role, *timeout)
	}
	return command
}

func (role newRole) commands(p *policy.Policy) []eventlog.Command {
	kind := cmp.Or(p.TypeOfKind(policy.RoleV2), p.TypeOfKind(policy.RoleV1))
	if kind == nil {
		return nil
	}
	create := func(kind *policy.Type) eventlog.Command {
		command := eventlog.Command{Verb: wire.Create, Resource: roles.NewID(kind), Actor: role.subject}
		eventlog.SetField(&command, "resource_id", role.resource)
		return command
	}
	commands := []eventlog.Command{create(kind)}
	eventlog.SetField(&commands[0], "name", role.name)
	eventlog.SetField(&commands[0], "actions", role.actions)
	if kind.Kind == policy.RoleV2 {
		commands = append(commands, create(p.TypeOfKind(policy.Binding)))
		eventlog.SetField(&commands[1], "role_id", commands[0].Resource)
	}
	commands[len(commands)-1].Relations = map[string][]string{names.Subject: {role.subject}}
	return commands
}

func (a *app) createRole(ctx context.Context, d governed, role newRole, timeout time.Duration) error {
	manager := roles.Manager{
		Policy: d.policy.Policy, SpiceDB: d.SpiceDB, Timeout: cmp.Or(timeout, math.MaxInt64),
		Stores: &deployment.Lazy{Open: func(context.Context) (*deployment.Deployment, error) { return d.Deployment, nil }},
	}
	role.subject, _, _ = d.policy.Policy.ParseID(role.subject)
	role.resource, _, _ = d.policy.Policy.ParseID(role.resource)
	commands := role.commands(d.policy.Policy)
	if commands == nil {
		return errors.New("the policy has no roles")
	} else if role.resource == "" || role.name == "" || len(role.actions) == 0 {
		return usageError("--resource, --name and --actions cannot be empty")
	}
	for _, command := range commands {
		if err := manager.Validate(planner.Guarded, command); err != nil {
			return err
		}
	}
	for _, command := range commands {
		if _, err := manager.Write(ctx, planner.Guarded, command); err != nil {
			return err
		}
	}
	created := struct {
		Role    string `json:"role_id"`
		Binding string `json:"binding_id,omitempty"`
	}{Role: commands[0].Resource}
	if len(commands) > 1 {
		created.Binding = commands[1].Resource
	}
	a.report(created, func() { a.list(strings.Fields(created.Role + " " + created.Binding)) })
	return nil
}
