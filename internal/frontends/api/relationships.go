package api

import (
	"net/http"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

type relationship struct {
	ResourceID string `json:"resource_id,omitempty"`
	Relation   string `json:"relation"`
	SubjectID  string `json:"subject_id,omitempty"`
}

func relationshipsFrom(c *call) (response, error) { return c.listRelationships(false) }
func relationshipsTo(c *call) (response, error)   { return c.listRelationships(true) }

// listRelationships leaves out wildcards and the grants of v1 roles, as permissions-api does.
func (c *call) listRelationships(asSubject bool) (response, error) {
	object, err := c.object("resource", c.request.PathValue("id"))
	if shown := c.Policy.ShowID(object.ID); err == nil && shown != c.caller {
		err = c.requireAny(shown, names.RoleList, names.BindingList)
	}
	if err != nil {
		return response{}, err
	}
	filter := tuple.Filter{Resource: object}
	if asSubject {
		filter = tuple.Filter{Subject: object}
	}
	tuples, err := c.Decider.SpiceDB.Read(c.ctx, "", filter)
	slices.SortFunc(tuples, tuple.Tuple.Compare)
	items := []relationship{}
	for _, t := range tuples {
		switch kind := c.Policy.Type(t.Subject.Type); {
		case t.Subject.ID == names.Any || kind != nil && kind.Kind == policy.RoleV1:
		case asSubject:
			items = append(items, relationship{ResourceID: c.Policy.ShowID(t.Resource.ID), Relation: t.Relation})
		default:
			subject := c.Policy.ShowSubject(t.Subject.ID, t.SubjectRelation)
			items = append(items, relationship{Relation: t.Relation, SubjectID: subject})
		}
	}
	return response{http.StatusOK, list[relationship]{items}}, err
}

// writeRelationships can move any resource into any tenant, so no action of the policy could guard it.
func writeRelationships(c *call) (response, error) {
	if !c.isAmong(c.Writers) {
		return response{}, fail(http.StatusForbidden, "subject '%s' is not one of server.relationshipWriters", c.caller)
	}
	body, err := decode[struct {
		Relationships []struct {
			relationship
			lasting
		}
		lasting
	}](c)
	if err != nil {
		return response{}, err
	} else if len(body.Relationships) == 0 {
		return response{}, fail(http.StatusBadRequest, "the request has no relationships")
	}
	verb, status := c.edit()
	command := c.command(verb, c.request.PathValue("id"))
	command.Relations = map[string][]string{}
	for _, r := range body.Relationships {
		command.Relations[r.Relation] = append(command.Relations[r.Relation], r.SubjectID)
	}
	return c.succeed(status, planner.Requested, command)
}
