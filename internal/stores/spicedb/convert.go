package spicedb

import (
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

func (c *Client) reference(o tuple.Object) *v1.ObjectReference {
	return &v1.ObjectReference{ObjectType: c.naming.WriteType(o.Type), ObjectId: c.naming.WriteID(o.ID)}
}

func (c *Client) object(reference *v1.ObjectReference) tuple.Object {
	typeName := c.naming.ReadType(reference.GetObjectType())
	return tuple.Object{Type: typeName, ID: c.naming.ReadID(typeName, reference.GetObjectId())}
}

func (c *Client) caveatName() string { return c.naming.WriteType(names.Caveat) }

func (c *Client) relationship(t tuple.Tuple) *v1.Relationship {
	r := &v1.Relationship{
		Resource: c.reference(t.Resource), Relation: t.Relation,
		Subject: &v1.SubjectReference{Object: c.reference(t.Subject), OptionalRelation: t.SubjectRelation},
	}
	if expiry := t.Condition.Expiry; !expiry.IsZero() {
		r.OptionalExpiresAt = timestamppb.New(expiry)
	}
	if t.Condition.HasCaveat() {
		r.OptionalCaveat = &v1.ContextualizedCaveat{CaveatName: t.Condition.Caveat.Name}
		r.OptionalCaveat.Context, _ = structpb.NewStruct(t.Condition.Caveat.Parameters()) // It came from JSON.
	} else if specifiers := t.Condition.Specifiers.Map(); len(specifiers) > 0 {
		bound := map[string]*structpb.Value{}
		for key, value := range specifiers {
			bound[key] = structpb.NewStringValue(value)
		}
		r.OptionalCaveat = &v1.ContextualizedCaveat{CaveatName: c.caveatName(), Context: nested("bound", bound)}
	}
	return r
}

func nested(name string, fields map[string]*structpb.Value) *structpb.Struct {
	return &structpb.Struct{Fields: map[string]*structpb.Value{name: structpb.NewStructValue(&structpb.Struct{Fields: fields})}}
}

func (c *Client) tuple(r *v1.Relationship) tuple.Tuple {
	t := tuple.Tuple{
		Resource: c.object(r.GetResource()), Relation: r.GetRelation(),
		Subject: c.object(r.GetSubject().GetObject()), SubjectRelation: r.GetSubject().GetOptionalRelation(),
	}
	caveat, expiry := r.GetOptionalCaveat(), r.GetOptionalExpiresAt()
	if caveat.GetCaveatName() != "" {
		t.Condition.Specifiers = c.specifiers(caveat)
		if t.Condition.Specifiers == "" {
			t.Condition.Caveat = tuple.NewCaveat(caveat.GetCaveatName(), caveat.GetContext().AsMap())
		}
	}
	if expiry != nil {
		t.Condition = t.Condition.Until(expiry.AsTime())
	}
	return t
}

// specifiers reads a caveat that is exactly as relsync writes them, or returns none.
func (c *Client) specifiers(caveat *v1.ContextualizedCaveat) tuple.Specifiers {
	context := caveat.GetContext().GetFields()
	if caveat.GetCaveatName() != c.caveatName() || len(context) != 1 {
		return ""
	}
	specifiers := map[string]string{}
	for key, value := range context["bound"].GetStructValue().GetFields() {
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
		filter.OptionalSubjectFilter = &v1.SubjectFilter{SubjectType: c.naming.WriteType(f.Subject.Type), OptionalSubjectId: c.naming.WriteID(f.Subject.ID)}
	}
	return filter
}
