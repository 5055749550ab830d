package api

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// roleRoutes serves one version of roles.
type roleRoutes struct{ kind policy.Kind }

type roleRequest struct {
	Name, Manager string
	Actions       []string
	lasting
}

type authorship struct {
	CreatedBy string `json:"created_by"`
	UpdatedBy string `json:"updated_by"`
	CreatedAt string `json:"created_at"`
	UpdatedAt string `json:"updated_at"`
}

func authorshipOf(item roles.Item) authorship {
	return authorship{item.CreatedBy, item.UpdatedBy, item.CreatedAt.Format(time.RFC3339), item.UpdatedAt.Format(time.RFC3339)}
}

// roleBody leaves out what permissions-api does, which differs between its routes.
type roleBody struct {
	ID         string   `json:"id"`
	Name       string   `json:"name"`
	Manager    *string  `json:"manager,omitempty"`
	Actions    []string `json:"actions,omitzero"`
	ResourceID string   `json:"resource_id,omitempty"`
	authorship
}

func newRoleBody(item roles.Item) roleBody {
	body := roleBody{ID: item.ID, Name: item.Name, Actions: append([]string{}, item.Actions...), ResourceID: item.AttachedTo.ID, authorship: authorshipOf(item)}
	if item.Manager != "" {
		body.Manager = &item.Manager
	}
	return body
}

// guardedRole returns the role in the path, if the caller may do an action on it.
// For a v1 role the check is on its resource.
func (r roleRoutes) guardedRole(c *call, action string) (roles.Item, error) {
	object, err := c.object("role", c.request.PathValue("id"))
	if err == nil && r.kind == policy.RoleV2 {
		err = c.require(action, object.ID)
	}
	if err != nil {
		return roles.Item{}, err
	}
	role, err := c.Roles.Get(c.ctx, r.kind, object.ID)
	if err == nil && r.kind == policy.RoleV1 {
		err = c.require(action, role.AttachedTo.ID)
	}
	return role, err
}

func (r roleRoutes) create(c *call) (response, error) {
	body, err := decode[roleRequest](c)
	if err != nil {
		return response{}, err
	}
	resource, err := c.guarded(names.RoleCreate)
	kind := c.Policy.TypeOfKind(r.kind)
	switch {
	case err != nil:
		return response{}, err
	case kind == nil:
		return response{}, fail(http.StatusBadRequest, "the policy has no roles of this version")
	case r.kind == policy.RoleV2 && strings.TrimSpace(body.Name) == "":
		return response{}, fail(http.StatusBadRequest, "a role needs a name")
	}
	command := c.command(wire.Create, roles.NewID(kind))
	eventlog.SetField(&command, "resource_id", resource.ID)
	eventlog.SetField(&command, "manager", body.Manager)
	return r.save(c, http.StatusCreated, command, body, roles.Item{Details: engine.Details{AttachedTo: resource}})
}

// update keeps the name or the actions if they are empty, as permissions-api does.
func (r roleRoutes) update(c *call) (response, error) {
	body, err := decode[roleRequest](c)
	if err != nil {
		return response{}, err
	}
	role, err := r.guardedRole(c, names.RoleUpdate)
	if err != nil {
		return response{}, err
	}
	return r.save(c, http.StatusOK, c.command(wire.Update, role.ID), body, role)
}

func (r roleRoutes) save(c *call, status int, command eventlog.Command, request roleRequest, now roles.Item) (response, error) {
	if name := strings.TrimSpace(request.Name); name != "" {
		eventlog.SetField(&command, "name", name)
	}
	if len(request.Actions) > 0 || command.Verb == wire.Create {
		eventlog.SetField(&command, "actions", request.Actions)
	}
	if err := c.checkRole(r.kind, command, now, request.Actions); err != nil {
		return response{}, err
	}
	role, err := c.writeAndRead(r.kind, command)
	if len(request.Actions) == len(role.Actions) {
		role.Actions = request.Actions // in the caller's order
	}
	return response{status, newRoleBody(role)}, err
}

// writeAndRead returns the role or binding as the write left it.
func (c *call) writeAndRead(kind policy.Kind, command eventlog.Command) (roles.Item, error) {
	if err := c.write(planner.Guarded, command); err != nil {
		return roles.Item{}, err
	}
	item, err := c.Roles.Get(c.ctx, kind, command.Resource)
	if _, gone := errors.AsType[*roles.RefusedError](err); err != nil && !gone {
		err = roles.Unconfirmed(roles.Queued, command.Resource, err)
	}
	return item, err
}

func (r roleRoutes) get(c *call) (response, error) {
	role, err := r.guardedRole(c, names.RoleGet)
	return response{http.StatusOK, newRoleBody(role)}, err
}

func (r roleRoutes) resource(c *call) (response, error) {
	role, err := r.guardedRole(c, names.RoleGet)
	return response{http.StatusOK, map[string]string{"id": role.AttachedTo.ID}}, err
}

func (r roleRoutes) delete(c *call) (response, error) {
	role, err := r.guardedRole(c, names.RoleDelete)
	if err == nil && r.kind == policy.RoleV2 {
		err = c.Roles.CheckUnused(c.ctx, role.Object)
	}
	if err != nil {
		return response{}, err
	}
	return c.succeed(http.StatusOK, planner.Guarded, c.command(wire.Delete, role.ID))
}

// managed reports whether an item passes the manager filter. An empty one selects those with no manager.
func (c *call) managed(item roles.Item) bool {
	query := c.query
	return !query.Has("manager") || query.Get("manager") == item.Manager
}

func (r roleRoutes) list(c *call) (response, error) {
	resource, err := c.guarded(names.RoleList)
	if err != nil {
		return response{}, err
	}
	find := c.Roles.V1Roles
	if r.kind == policy.RoleV2 {
		find = c.Roles.V2Roles
	}
	items, err := find(c.ctx, resource)
	bodies := []roleBody{}
	for _, item := range items {
		body := newRoleBody(item)
		if r.kind == policy.RoleV2 {
			body.Actions, body.Manager = nil, &item.Manager
		} else {
			body.ResourceID = ""
		}
		if c.managed(item) {
			bodies = append(bodies, body)
		}
	}
	return response{http.StatusOK, list[roleBody]{bodies}}, err
}

type assignment struct {
	SubjectID string `json:"subject_id"`
}

func (r roleRoutes) assignments(c *call) (response, error) {
	role, err := r.guardedRole(c, names.RoleGet)
	if err != nil {
		return response{}, err
	}
	subjects, err := c.Roles.Subjects(c.ctx, role)
	assignments := []assignment{}
	for _, id := range subjects[0] {
		assignments = append(assignments, assignment{id})
	}
	return response{http.StatusOK, list[assignment]{assignments}}, err
}

// edit returns the verb and the status for a route that adds on POST and removes on DELETE.
func (c *call) edit() (wire.Verb, int) {
	if c.request.Method == http.MethodDelete {
		return wire.Remove, http.StatusOK
	}
	return wire.Add, http.StatusCreated
}

func (r roleRoutes) assign(c *call) (response, error) {
	body, err := decode[struct {
		assignment
		lasting
	}](c)
	if err != nil {
		return response{}, err
	}
	role, err := r.guardedRole(c, names.RoleUpdate)
	if err != nil {
		return response{}, err
	}
	verb, status := c.edit()
	if verb == wire.Add {
		if err := c.checkHeld(role.Actions, role.AttachedTo, &access.Extent{}); err != nil {
			return response{}, err
		}
	}
	command := c.command(verb, role.ID)
	command.Relations = map[string][]string{names.Subject: {body.SubjectID}}
	return c.succeed(status, planner.Guarded, command)
}

func listActions(c *call) (response, error) {
	actions := []string{}
	if binding := c.Policy.TypeOfKind(policy.Binding); binding != nil {
		actions = binding.Actions()
	}
	return response{http.StatusOK, actions}, nil
}
