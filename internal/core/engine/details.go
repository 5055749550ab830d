package engine

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Details is what a record holds beside tuples.
type Details struct {
	// Exists is false both for a resource that was deleted and for one that has no record.
	Exists, Deleted bool
	Attributes      map[string]json.RawMessage
	// V1Roles lists the v1 roles that are attached to this resource.
	V1Roles []string
	// Large names the relations that have too many subjects for a record.
	Large []string

	// The rest describes a role or a binding. AttachedTo is empty for anything else.
	AttachedTo           tuple.Object
	Name, Manager        string
	Actions              []string
	Role                 string
	Specifiers           map[string]string
	CreatedBy, UpdatedBy string
	CreatedAt, UpdatedAt time.Time
	// ExpiresAt is when a binding ends, or zero.
	ExpiresAt time.Time
}

// DetailsOf decodes a resource's record. It needs none of its pages.
func DetailsOf(stored []byte) (Details, error) {
	r, err := record.Parse("", stored)
	if err != nil {
		return Details{}, err
	}
	role, _ := record.ParseSubject(r.Single(names.Role))
	condition := conditionOf(r)
	return Details{
		Exists:     r.Known && !r.Deleted,
		Deleted:    r.Deleted,
		Attributes: attributesOf(r),
		V1Roles:    r.V1Roles,
		Large:      largeRelationsOf(r),
		AttachedTo: AttachedTo(r),
		Name:       r.Single(record.Name),
		Manager:    r.Single(record.Manager),
		Actions:    r.Slot(record.Actions).Values(),
		Role:       role.ID,
		Specifiers: condition.Specifiers.Map(),
		CreatedBy:  r.Created.Actor,
		UpdatedBy:  r.Updated.Actor,
		CreatedAt:  time.UnixMicro(r.Created.Time).UTC(),
		UpdatedAt:  time.UnixMicro(r.Updated.Time).UTC(),
		ExpiresAt:  condition.Expiry,
	}, nil
}

func largeRelationsOf(r *record.Record) []string {
	var large []string
	for _, slot := range r.Slots() {
		if record.IsRelation(slot.Name) && (slot.Paged() || slot.MembersLost) {
			large = append(large, slot.Name)
		}
	}
	return large
}

// attributesOf joins the members of each attribute's slot, which are JSON values.
func attributesOf(r *record.Record) map[string]json.RawMessage {
	attributes := map[string]json.RawMessage{}
	for _, slot := range r.Slots() {
		name, isAttribute := strings.CutPrefix(slot.Name, record.AttributePrefix)
		if !isAttribute {
			continue
		}
		switch values := slot.Values(); {
		case len(values) == 0:
		case slot.IsList || len(values) > 1:
			attributes[name] = json.RawMessage("[" + strings.Join(values, ",") + "]")
		default:
			attributes[name] = json.RawMessage(values[0])
		}
	}
	return attributes
}
