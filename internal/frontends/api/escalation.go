package api

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// checkHeld fails, under server.preventEscalation, unless the caller has each action to an extent, or at all for nil.
// An action that the resource's type lacks gives nothing there, nor below it.
func (c *call) checkHeld(actions []string, on tuple.Object, extent *access.Extent) error {
	if !c.PreventEscalation {
		return nil
	}
	failures := make([]error, len(actions))
	var group errgroup.Group
	group.SetLimit(8)
	for i, action := range actions {
		group.Go(func() error {
			if kind := c.Policy.Type(on.Type); kind != nil && kind.Permission(action) == nil && kind.Relation(action+names.ActionSuffix) == nil {
				return nil
			}
			held, err := c.Decider.Holds(c.ctx, c.own(action, on.ID), extent)
			if !held {
				failures[i] = fail(http.StatusForbidden, "subject '%s' cannot pass on action '%s' on resource '%s', because it does not have that%s", c.caller, action, on.ID, describe(extent))
			}
			return err
		})
	}
	err := group.Wait()
	return cmp.Or(err, cmp.Or(failures...))
}

func describe(extent *access.Extent) string {
	if extent == nil {
		return ""
	}
	life := "with no expiry"
	if !extent.Until.IsZero() {
		life = "until " + extent.Until.UTC().Format(time.RFC3339)
	}
	return fmt.Sprintf(" for %s and %s", cmp.Or(string(tuple.NewSpecifiers(extent.Specifiers)), "all specifiers"), life)
}

// checkRole judges the actions that a role would gain: on its resource, and wherever it is in use.
func (c *call) checkRole(kind policy.Kind, command eventlog.Command, now roles.Item, actions []string) error {
	if !c.PreventEscalation {
		return nil
	} else if err := c.Roles.Validate(planner.Guarded, command); err != nil {
		return err
	}
	gained := slices.DeleteFunc(slices.Clone(actions), func(action string) bool { return slices.Contains(now.Actions, action) })
	if err := c.checkHeld(gained, now.AttachedTo, nil); err != nil || now.ID == "" || len(gained) == 0 {
		return err
	} else if kind == policy.RoleV1 {
		return c.checkHeld(gained, now.AttachedTo, &access.Extent{})
	}
	uses, err := c.Roles.Uses(c.ctx, now.Object)
	checked := map[string]bool{}
	for i := 0; i < len(uses) && err == nil; i++ {
		extent := &access.Extent{Specifiers: uses[i].Specifiers, Until: uses[i].ExpiresAt}
		if key := uses[i].AttachedTo.ID + describe(extent); !checked[key] {
			checked[key], err = true, c.checkHeld(gained, uses[i].AttachedTo, extent)
		}
	}
	return err
}

// checkBinding lets anyone narrow a binding who may change it.
func (c *call) checkBinding(command eventlog.Command, now roles.Item, subjects []string, extent access.Extent) error {
	if !c.PreventEscalation {
		return nil
	} else if err := c.Roles.Validate(planner.Guarded, command); err != nil {
		return err
	}
	if now.ID != "" && !access.Outlasts(extent.Until, now.ExpiresAt) && c.isWithin(extent.Specifiers, now.Specifiers) {
		held, err := c.Roles.Subjects(c.ctx, now)
		if err != nil || !slices.ContainsFunc(subjects, func(id string) bool { return !slices.Contains(held[0], c.normal(id)) }) {
			return err
		}
	}
	role, err := c.Roles.Get(c.ctx, policy.RoleV2, now.Role)
	if err != nil {
		return err
	}
	return c.checkHeld(role.Actions, now.AttachedTo, &extent)
}

func (c *call) isWithin(specifiers, others map[string]string) bool {
	for key, value := range others {
		if path, _ := c.Policy.SpecifierPath(key, specifiers[key]); !slices.Contains(path, value) {
			return false
		}
	}
	return true
}
