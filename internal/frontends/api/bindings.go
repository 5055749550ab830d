package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/policy"
)

type bindingRequest struct {
	RoleID     string   `json:"role_id"`
	SubjectIDs []string `json:"subject_ids"`
	Manager    string
	Specifiers map[string]string
}

// UnmarshalJSON ignores unknown keys, as permissions-api does, but not a misspelt
// specifiers, because ignoring that would widen the grant.
func (b *bindingRequest) UnmarshalJSON(data []byte) error {
	type plain bindingRequest
	err := json.Unmarshal(data, (*plain)(b))
	if err == nil && data[0] == '{' {
		text.Members(data, func(key string, _ json.RawMessage) {
			if hint := text.Hint(strings.ToLower(key), []string{"specifiers"}); hint != "" {
				err = fmt.Errorf("unknown key %s%s", text.Quote(key), hint)
			}
		})
	}
	return err
}

type bindingBody struct {
	ID         string            `json:"id"`
	ResourceID string            `json:"resource_id"`
	RoleID     string            `json:"role_id"`
	Manager    string            `json:"manager"`
	SubjectIDs []string          `json:"subject_ids"`
	Specifiers map[string]string `json:"specifiers,omitempty"`
	authorship
}

func newBindingBody(item roles.Item, subjects []string) bindingBody {
	return bindingBody{item.ID, item.Home.ID, item.Role, item.Manager, append([]string{}, subjects...), item.Specifiers, authorshipOf(item)}
}

// guardedBinding returns the binding in the path, if the caller may do an action on its resource.
func (c *call) guardedBinding(action string) (roles.Item, error) {
	object, err := c.object("role binding", c.request.PathValue("id"))
	if err != nil {
		return roles.Item{}, err
	}
	binding, err := c.Roles.Get(c.ctx, policy.Binding, object.ID)
	if err == nil {
		err = c.require(action, binding.Home.ID)
	}
	return binding, err
}

func createBinding(c *call) (response, error) {
	body, err := decode[bindingRequest](c)
	if err != nil {
		return response{}, err
	}
	resource, err := c.guarded(names.BindingCreate)
	if err != nil {
		return response{}, err
	}
	role, err := c.object("role", body.RoleID)
	if body.RoleID = role.ID; err != nil {
		return response{}, err
	}
	if err := c.Roles.CheckAvailable(c.ctx, body.RoleID, resource); err != nil {
		return response{}, err
	}
	command := c.command(events.Create, roles.NewID(c.Policy.TypeOfKind(policy.Binding)))
	eventlog.SetField(&command, "resource_id", resource.ID)
	eventlog.SetField(&command, "role_id", body.RoleID)
	eventlog.SetField(&command, "manager", body.Manager)
	return c.saveBinding(http.StatusCreated, command, body)
}

func updateBinding(c *call) (response, error) {
	binding, err := c.guardedBinding(names.BindingUpdate)
	if err != nil {
		return response{}, err
	}
	body, err := decode[bindingRequest](c)
	if err != nil {
		return response{}, err
	}
	return c.saveBinding(http.StatusOK, c.command(events.Update, binding.ID), body)
}

// saveBinding takes missing subjects as none, as permissions-api does, unless the request is about specifiers.
func (c *call) saveBinding(status int, command eventlog.Command, request bindingRequest) (response, error) {
	onlySpecifiers := request.SubjectIDs == nil && request.Specifiers != nil
	if !onlySpecifiers {
		command.Relations = map[string][]string{names.Subject: request.SubjectIDs}
	}
	if request.Specifiers != nil {
		eventlog.SetField(&command, "specifiers", request.Specifiers)
	}
	binding, err := c.writeAndRead(policy.Binding, command)
	if err == nil && onlySpecifiers {
		result, err := c.showBinding(status, binding)
		if err != nil {
			err = roles.Unconfirmed(new(true), binding.ID, err)
		}
		return result, err
	}
	return response{status, newBindingBody(binding, request.SubjectIDs)}, err
}

func (c *call) showBinding(status int, binding roles.Item) (response, error) {
	subjects, err := c.Roles.Subjects(c.ctx, binding)
	return response{status, newBindingBody(binding, subjects[0])}, err
}

func getBinding(c *call) (response, error) {
	binding, err := c.guardedBinding(names.BindingGet)
	if err != nil {
		return response{}, err
	}
	return c.showBinding(http.StatusOK, binding)
}

func deleteBinding(c *call) (response, error) {
	binding, err := c.guardedBinding(names.BindingDelete)
	if err != nil {
		return response{}, err
	}
	return response{http.StatusOK, success{true}}, c.write(c.command(events.Delete, binding.ID))
}

// listBindings leaves out those with no subjects, as permissions-api does.
func listBindings(c *call) (response, error) {
	resource, err := c.guarded(names.BindingList)
	if err != nil {
		return response{}, err
	}
	bindings, err := c.Roles.Bindings(c.ctx, resource)
	if err != nil {
		return response{}, err
	}
	subjects, err := c.Roles.Subjects(c.ctx, bindings...)
	bodies := []bindingBody{}
	for i, binding := range bindings {
		if c.managed(binding) && len(subjects[i]) > 0 {
			bodies = append(bodies, newBindingBody(binding, subjects[i]))
		}
	}
	return response{http.StatusOK, list[bindingBody]{bodies}}, err
}
