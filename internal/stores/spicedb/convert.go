package spicedb

import (
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

// This file converts between relsync's tuples and the messages of SpiceDB's API, under the client's naming.

// These are the two parameters of the caveat that narrows a binding by its specifiers.
const (
	// boundParameter is stored with the tuple.
	boundParameter = "bound"
	// askedParameter comes with the question.
	askedParameter = "asked"
)

func (c *Client) reference(o tuple.Object) *v1.ObjectReference {
	return &v1.ObjectReference{ObjectType: c.naming.WriteType(o.Type), ObjectId: c.naming.WriteID(o.ID)}
}

func (c *Client) object(reference *v1.ObjectReference) tuple.Object {
	typeName := c.naming.ReadType(reference.GetObjectType())
	return tuple.Object{Type: typeName, ID: c.naming.ReadID(typeName, reference.GetObjectId())}
}

func (c *Client) specifierCaveatName() string { return c.naming.WriteType(names.Caveat) }

func (c *Client) update(u tuple.Update) *v1.RelationshipUpdate {
	if u.Delete {
		return c.deletion(u.Tuple)
	}
	return c.touch(u.Tuple)
}

func (c *Client) touch(t tuple.Tuple) *v1.RelationshipUpdate {
	return &v1.RelationshipUpdate{Operation: v1.RelationshipUpdate_OPERATION_TOUCH, Relationship: c.relationship(t)}
}

func (c *Client) deletion(t tuple.Tuple) *v1.RelationshipUpdate {
	return &v1.RelationshipUpdate{Operation: v1.RelationshipUpdate_OPERATION_DELETE, Relationship: c.relationship(t)}
}

func (c *Client) relationship(t tuple.Tuple) *v1.Relationship {
	relationship := &v1.Relationship{
		Resource:       c.reference(t.Resource),
		Relation:       t.Relation,
		Subject:        &v1.SubjectReference{Object: c.reference(t.Subject), OptionalRelation: t.SubjectRelation},
		OptionalCaveat: c.caveat(t.Condition),
	}
	if !t.Condition.Expiry.IsZero() {
		relationship.OptionalExpiresAt = timestamppb.New(t.Condition.Expiry)
	}
	return relationship
}

// caveat returns the caveat that stores a condition's own caveat or its specifiers, or nil if it has neither.
func (c *Client) caveat(condition tuple.Condition) *v1.ContextualizedCaveat {
	if condition.HasCaveat() {
		// The parameters came from JSON, so this cannot fail.
		parameters, _ := structpb.NewStruct(condition.Caveat.Parameters())
		return &v1.ContextualizedCaveat{CaveatName: condition.Caveat.Name, Context: parameters}
	}
	specifiers := condition.Specifiers.Map()
	if len(specifiers) == 0 {
		return nil
	}
	bound := map[string]*structpb.Value{}
	for key, value := range specifiers {
		bound[key] = structpb.NewStringValue(value)
	}
	return &v1.ContextualizedCaveat{CaveatName: c.specifierCaveatName(), Context: contextWithMap(boundParameter, bound)}
}

// contextWithMap returns a caveat's context that has one parameter, whose value is a map.
func contextWithMap(parameter string, entries map[string]*structpb.Value) *structpb.Struct {
	value := structpb.NewStructValue(&structpb.Struct{Fields: entries})
	return &structpb.Struct{Fields: map[string]*structpb.Value{parameter: value}}
}

func (c *Client) tuple(r *v1.Relationship) tuple.Tuple {
	t := tuple.Tuple{
		Resource:        c.object(r.GetResource()),
		Relation:        r.GetRelation(),
		Subject:         c.object(r.GetSubject().GetObject()),
		SubjectRelation: r.GetSubject().GetOptionalRelation(),
	}
	caveat := r.GetOptionalCaveat()
	if caveat.GetCaveatName() != "" {
		t.Condition.Specifiers = c.specifiers(caveat)
		if t.Condition.Specifiers == "" {
			t.Condition.Caveat = tuple.NewCaveat(caveat.GetCaveatName(), caveat.GetContext().AsMap())
		}
	}
	expiry := r.GetOptionalExpiresAt()
	if expiry != nil {
		t.Condition = t.Condition.Until(expiry.AsTime())
	}
	return t
}

// specifiers reads a caveat that is exactly as relsync writes them, or returns none.
func (c *Client) specifiers(caveat *v1.ContextualizedCaveat) tuple.Specifiers {
	context := caveat.GetContext().GetFields()
	if caveat.GetCaveatName() != c.specifierCaveatName() || len(context) != 1 {
		return ""
	}
	specifiers := map[string]string{}
	for key, value := range context[boundParameter].GetStructValue().GetFields() {
		text := value.GetStringValue()
		if key == "" || text == "" || strings.ContainsAny(key+text, ",=[*") {
			return ""
		}
		specifiers[key] = text
	}
	return tuple.NewSpecifiers(specifiers)
}

func (c *Client) filter(f tuple.Filter) *v1.RelationshipFilter {
	filter := &v1.RelationshipFilter{OptionalResourceId: c.naming.WriteID(f.Resource.ID), OptionalRelation: f.Relation}
	if f.Resource.Type != "" {
		filter.ResourceType = c.naming.WriteType(f.Resource.Type)
	}
	if f.Subject.Type != "" {
		filter.OptionalSubjectFilter = &v1.SubjectFilter{
			SubjectType:       c.naming.WriteType(f.Subject.Type),
			OptionalSubjectId: c.naming.WriteID(f.Subject.ID),
		}
	}
	return filter
}
