package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

type bindingRequest struct {
	RoleID     string   `json:"role_id"`
	SubjectIDs []string `json:"subject_ids"`
	Manager    string
	Specifiers map[string]string
	// ExpiresAt is nil if it is absent, and null for never.
	ExpiresAt json.RawMessage `json:"expires_at"`
}

// UnmarshalJSON ignores unknown keys, as permissions-api does, but not a misspelt
// specifiers or expires_at, because ignoring that would widen the grant.
func (b *bindingRequest) UnmarshalJSON(data []byte) error {
	type plain bindingRequest
	err := json.Unmarshal(data, (*plain)(b))
	if err == nil && data[0] == '{' {
		for _, member := range rawjson.Members(data) {
			key := member.Key
			if hint := text.Hint(strings.ToLower(key), []string{"specifiers"}); hint != "" {
				err = fmt.Errorf("unknown key %s%s", text.Quote(key), hint)
			} else if key = strings.ToLower(key); key != "expires_at" && strings.HasPrefix(key, "expir") {
				err = fmt.Errorf(`unknown key %s; did you mean "expires_at"?`, text.Quote(key))
			}
		}
	}
	return err
}

// extent returns a binding's as the request would leave it.
func (b bindingRequest) extent(now roles.Item) (access.Extent, error) {
	extent := access.Extent{Specifiers: now.Specifiers, Until: now.ExpiresAt}
	if b.Specifiers != nil {
		extent.Specifiers = b.Specifiers
	}
	if b.ExpiresAt == nil {
		return extent, nil
	}
	var written string
	unreadable := json.Unmarshal(b.ExpiresAt, &written) != nil
	until, ok := text.Time(written)
	if extent.Until = until.Truncate(time.Second); unreadable || written != "" && (!ok || time.Until(until) <= 0) {
		return extent, fail(http.StatusBadRequest, "expires_at must be null, or a time in the future such as 2099-01-05T10:00:00Z")
	}
	return extent, nil
}

// lasting is part of a request for something that cannot expire, so that an expiry is not ignored.
type lasting struct {
	ExpiresAt noExpiry `json:"expires_at"`
}

type noExpiry struct{}

func (*noExpiry) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	return errors.New("only a role binding takes expires_at")
}

type bindingBody struct {
	ID         string            `json:"id"`
	ResourceID string            `json:"resource_id"`
	RoleID     string            `json:"role_id"`
	Manager    string            `json:"manager"`
	SubjectIDs []string          `json:"subject_ids"`
	Specifiers map[string]string `json:"specifiers,omitempty"`
	ExpiresAt  time.Time         `json:"expires_at,omitzero"`
	authorship
}

func newBindingBody(item roles.Item, subjects []string) bindingBody {
	return bindingBody{item.ID, item.AttachedTo.ID, item.Role, item.Manager, append([]string{}, subjects...), item.Specifiers, item.ExpiresAt.UTC(), authorshipOf(item)}
}

// guardedBinding returns the binding in the path, if the caller may do an action on its resource.
func (c *call) guardedBinding(action string) (roles.Item, error) {
	object, err := c.object("role binding", c.request.PathValue("id"))
	if err != nil {
		return roles.Item{}, err
	}
	binding, err := c.Roles.Get(c.ctx, policy.Binding, object.ID)
	if err == nil {
		err = c.require(action, binding.AttachedTo.ID)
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
	command := c.command(wire.Create, roles.NewID(c.Policy.TypeOfKind(policy.Binding)))
	eventlog.SetField(&command, "resource_id", resource.ID)
	eventlog.SetField(&command, "role_id", body.RoleID)
	eventlog.SetField(&command, "manager", body.Manager)
	return c.saveBinding(http.StatusCreated, command, body, roles.Item{Details: engine.Details{AttachedTo: resource, Role: role.ID}})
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
	return c.saveBinding(http.StatusOK, c.command(wire.Update, binding.ID), body, binding)
}

// saveBinding takes missing subjects as none, as permissions-api does, unless the request is about specifiers or the expiry.
func (c *call) saveBinding(status int, command eventlog.Command, request bindingRequest, now roles.Item) (response, error) {
	extent, err := request.extent(now)
	if err != nil {
		return response{}, err
	}
	if request.ExpiresAt != nil {
		eventlog.SetField(&command, "expires_at", map[bool]string{false: extent.Until.Format(time.RFC3339)}[extent.Until.IsZero()])
	}
	onlyTerms := request.SubjectIDs == nil && (request.Specifiers != nil || request.ExpiresAt != nil)
	if !onlyTerms {
		command.Relations = map[string][]string{names.Subject: request.SubjectIDs}
	}
	if request.Specifiers != nil {
		eventlog.SetField(&command, "specifiers", request.Specifiers)
	}
	if err := c.checkBinding(command, now, request.SubjectIDs, extent); err != nil {
		return response{}, err
	}
	binding, err := c.writeAndRead(policy.Binding, command)
	if err == nil && onlyTerms {
		result, err := c.showBinding(status, binding)
		if err != nil {
			err = roles.Unconfirmed(roles.Queued, binding.ID, err)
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
	return c.succeed(http.StatusOK, planner.Guarded, c.command(wire.Delete, binding.ID))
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
