package spicedb

import (
	"encoding/json"
	"strings"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/translator"
)

func (c *Client) reference(o translator.Object) *v1.ObjectReference {
	return &v1.ObjectReference{ObjectType: o.FullType(c.config.Namespace), ObjectId: o.ID}
}

func (c *Client) object(reference *v1.ObjectReference) translator.Object {
	name, ours := strings.CutPrefix(reference.GetObjectType(), c.config.Namespace+"/")
	if !ours || strings.Contains(name, "/") {
		name = "/" + reference.GetObjectType()
	}
	return translator.Object{Type: name, ID: reference.GetObjectId()}
}

func (c *Client) caveatName() string { return c.config.Namespace + "/" + names.Caveat }

func (c *Client) relationship(t translator.Tuple) *v1.Relationship {
	r := &v1.Relationship{
		Resource: c.reference(t.Resource), Relation: t.Relation,
		Subject: &v1.SubjectReference{Object: c.reference(t.Subject), OptionalRelation: t.SubjectRelation},
	}
	if specifiers, _ := t.Caveat.Specifiers(); len(specifiers) > 0 {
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
		if t.Caveat = c.specifiers(caveat); t.Caveat == "" || expiry != nil {
			context, _ := json.Marshal(caveat.GetContext().AsMap())
			t.Caveat = translator.Caveat("[" + caveat.GetCaveatName() + ":" + string(context) + "]")
		}
	}
	if expiry != nil {
		t.Caveat += translator.Caveat("[expiration:" + expiry.AsTime().Format(time.RFC3339) + "]")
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
	filter := &v1.RelationshipFilter{OptionalResourceId: f.Resource.ID, OptionalRelation: f.Relation}
	if f.Resource.Type != "" {
		filter.ResourceType = f.Resource.FullType(c.config.Namespace)
	}
	if f.Subject.Type != "" {
		filter.OptionalSubjectFilter = &v1.SubjectFilter{SubjectType: f.Subject.FullType(c.config.Namespace), OptionalSubjectId: f.Subject.ID}
	}
	return filter
}
