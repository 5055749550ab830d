package spicedb

import (
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/translator"
)

func (c *Client) reference(o translator.Object) *v1.ObjectReference {
	return &v1.ObjectReference{ObjectType: o.FullType(c.Namespace()), ObjectId: names.Stored(o.ID)}
}

func (c *Client) object(reference *v1.ObjectReference) translator.Object {
	namespace := c.Namespace()
	if namespace == "" {
		return translator.Object{Type: reference.GetObjectType(), ID: c.id(reference.GetObjectType(), reference.GetObjectId())}
	}
	name, ours := strings.CutPrefix(reference.GetObjectType(), namespace+"/")
	if !ours || strings.Contains(name, "/") {
		name = "/" + reference.GetObjectType()
	}
	return translator.Object{Type: name, ID: reference.GetObjectId()}
}

// id is the inverse of names.Stored.
func (c *Client) id(kind, stored string) string {
	if c.Namespace() != "" || stored == names.Any || kind == names.Cursor {
		return stored
	}
	return kind + ":" + stored
}

func (c *Client) caveatName() string { return names.Qualified(c.Namespace(), names.Caveat) }

func (c *Client) relationship(t translator.Tuple) *v1.Relationship {
	r := &v1.Relationship{
		Resource: c.reference(t.Resource), Relation: t.Relation,
		Subject: &v1.SubjectReference{Object: c.reference(t.Subject), OptionalRelation: t.SubjectRelation},
	}
	if expiry := t.Caveat.Expiry(); !expiry.IsZero() {
		r.OptionalExpiresAt = timestamppb.New(expiry)
	}
	if specifiers, ours := t.Caveat.Specifiers(); !ours {
		name, context := zed.ParseCaveat(string(t.Caveat.Lasting()))
		r.OptionalCaveat = &v1.ContextualizedCaveat{CaveatName: name}
		r.OptionalCaveat.Context, _ = structpb.NewStruct(context) // it came from JSON
	} else if len(specifiers) > 0 {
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

func (c *Client) tuple(r *v1.Relationship) translator.Tuple {
	t := translator.Tuple{
		Resource: c.object(r.GetResource()), Relation: r.GetRelation(),
		Subject: c.object(r.GetSubject().GetObject()), SubjectRelation: r.GetSubject().GetOptionalRelation(),
	}
	caveat, expiry := r.GetOptionalCaveat(), r.GetOptionalExpiresAt()
	if caveat.GetCaveatName() != "" {
		if t.Caveat = c.specifiers(caveat); t.Caveat == "" {
			t.Caveat = translator.Caveat(zed.CaveatText(caveat.GetCaveatName(), caveat.GetContext().AsMap()))
		}
	}
	if expiry != nil {
		t.Caveat += translator.Caveat(zed.ExpiryText(expiry.AsTime()))
	}
	return t
}

// specifiers reads a caveat that is exactly as relsync writes them, or returns none.
func (c *Client) specifiers(caveat *v1.ContextualizedCaveat) translator.Caveat {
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
	return translator.CaveatFor(specifiers)
}

func (c *Client) filter(f translator.Filter) *v1.RelationshipFilter {
	filter := &v1.RelationshipFilter{OptionalResourceId: names.Stored(f.Resource.ID), OptionalRelation: f.Relation}
	if f.Resource.Type != "" {
		filter.ResourceType = f.Resource.FullType(c.Namespace())
	}
	if f.Subject.Type != "" {
		filter.OptionalSubjectFilter = &v1.SubjectFilter{SubjectType: f.Subject.FullType(c.Namespace()), OptionalSubjectId: names.Stored(f.Subject.ID)}
	}
	return filter
}
