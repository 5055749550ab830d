package spicedb

import (
	"context"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/translator"
)

// pageLimit is within SpiceDB's default limits on lookups and bulk checks.
const pageLimit = 1000

// Query is a permission question. A lookup leaves out the ID that it asks for.
// A conditional answer never counts as allowed.
type Query struct {
	Resource        translator.Object
	Permission      string
	Subject         translator.Object
	SubjectRelation string
	// Asked gives, for each specifier key, the value and its ancestors.
	Asked map[string][]string
	At    Revision
	// Context gives the parameters of a .zed schema's caveats, in place of Asked.
	Context *structpb.Struct
}

func (q Query) context() *structpb.Struct {
	if q.Context != nil {
		return q.Context
	}
	asked := map[string]*structpb.Value{}
	for key, path := range q.Asked {
		list := &structpb.ListValue{}
		for _, value := range path {
			list.Values = append(list.Values, structpb.NewStringValue(value))
		}
		asked[key] = structpb.NewListValue(list)
	}
	return nested("asked", asked)
}

func (c *Client) subject(q Query) *v1.SubjectReference {
	return &v1.SubjectReference{Object: c.reference(q.Subject), OptionalRelation: q.SubjectRelation}
}

// Check reports whether the subject has the permission.
func (c *Client) Check(ctx context.Context, q Query) (bool, error) {
	request := &v1.CheckPermissionRequest{
		Consistency: q.At.consistency(), Resource: c.reference(q.Resource), Permission: q.Permission, Subject: c.subject(q), Context: q.context(),
	}
	last := c.recentWrite()
	response, err := c.permissions.CheckPermission(ctx, request)
	// The answer names its revision, so the usual check need not ask for the newest first.
	if err == nil && q.At == "" && last != nil {
		included, err := c.includes(ctx, Revision(response.GetCheckedAt().GetToken()), last)
		if err == nil && !included {
			request.Consistency, err = c.fresh(ctx)
		}
		if err != nil {
			return false, err
		} else if !included {
			response, err = c.permissions.CheckPermission(ctx, request)
			return isAllowed(response), c.classify(err)
		}
	}
	return isAllowed(response), c.classify(err)
}

func isAllowed(response *v1.CheckPermissionResponse) bool {
	return response.GetPermissionship() == v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
}

// Among returns those of the resources on which the subject has the permission.
func (c *Client) Among(ctx context.Context, q Query, resources []translator.Object) (allowed []translator.Object, err error) {
	consistency, err := c.consistency(ctx, q.At)
	if err != nil {
		return nil, err
	}
	for page := range slices.Chunk(resources, pageLimit) {
		request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
		for _, resource := range page {
			request.Items = append(request.Items, &v1.CheckBulkPermissionsRequestItem{
				Resource: c.reference(resource), Permission: q.Permission, Subject: c.subject(q), Context: q.context(),
			})
		}
		response, err := c.permissions.CheckBulkPermissions(ctx, request)
		if err != nil {
			return nil, c.classify(err)
		}
		for _, pair := range response.GetPairs() {
			if pair.GetError() != nil {
				return nil, c.classify(status.ErrorProto(pair.GetError()))
			}
			if pair.GetItem().GetPermissionship() == v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION {
				allowed = append(allowed, c.object(pair.GetRequest().GetResource()))
			}
		}
	}
	return allowed, nil
}

// Resources returns the IDs of the resources on which the subject has the permission, sorted.
func (c *Client) Resources(ctx context.Context, q Query) (ids []string, err error) {
	consistency, err := c.consistency(ctx, q.At)
	if err != nil {
		return nil, err
	}
	stream, err := c.permissions.LookupResources(ctx, &v1.LookupResourcesRequest{
		Consistency: consistency, ResourceObjectType: q.Resource.FullType(c.Namespace()),
		Permission: q.Permission, Subject: c.subject(q), Context: q.context(),
	})
	err = receive(stream, err, func(response *v1.LookupResourcesResponse) {
		if response.GetPermissionship() == v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION {
			ids = append(ids, c.id(q.Resource.Type, response.GetResourceObjectId()))
		}
	})
	slices.Sort(ids)
	return slices.Compact(ids), c.classify(err)
}

// Subjects returns the IDs of the subjects that have the permission, sorted.
func (c *Client) Subjects(ctx context.Context, q Query) (ids []string, err error) {
	ids, _, err = c.SubjectsBut(ctx, q)
	return ids, err
}

// SubjectsBut is Subjects, and also returns those whom a wildcard among them leaves out, or may.
func (c *Client) SubjectsBut(ctx context.Context, q Query) (ids, excluded []string, err error) {
	consistency, err := c.consistency(ctx, q.At)
	if err != nil {
		return nil, nil, err
	}
	stream, err := c.permissions.LookupSubjects(ctx, &v1.LookupSubjectsRequest{
		Consistency: consistency, Resource: c.reference(q.Resource), Permission: q.Permission,
		SubjectObjectType: q.Subject.FullType(c.Namespace()), OptionalSubjectRelation: q.SubjectRelation, Context: q.context(),
	})
	err = receive(stream, err, func(response *v1.LookupSubjectsResponse) {
		if found := response.GetSubject(); found.GetPermissionship() == v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION {
			ids = append(ids, c.id(q.Subject.Type, found.GetSubjectObjectId()))
			for _, subject := range response.GetExcludedSubjects() {
				excluded = append(excluded, c.id(q.Subject.Type, subject.GetSubjectObjectId()))
			}
		}
	})
	slices.Sort(ids)
	slices.Sort(excluded)
	return slices.Compact(ids), excluded, c.classify(err)
}
