package spicedb

import (
	"context"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/tuple"
)

// pageLimit is within SpiceDB's default limits on lookups and bulk checks.
const pageLimit = 1000

// Query is a permission question. A lookup leaves out the ID that it asks for.
// A conditional answer never counts as allowed.
type Query struct {
	Resource        tuple.Object
	Permission      string
	Subject         tuple.Object
	SubjectRelation string
	// Asked gives, for each specifier key, the value and its ancestors.
	Asked map[string][]string
	At    Revision
	// Context gives the parameters of a .zed schema's caveats, in place of Asked.
	Context *structpb.Struct
	// Without At, an answer is fully consistent, unless it need only be as fresh as Since, or may be Cached.
	Since  Revision
	Cached bool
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

// Among returns those of the resources on which the subject has the permission.
func (c *Client) Among(ctx context.Context, q Query, resources []tuple.Object) (allowed []tuple.Object, err error) {
	consistency, err := c.consistencyOf(ctx, q)
	if err != nil {
		return nil, err
	}
	for page := range slices.Chunk(resources, pageLimit) {
		request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
		for _, resource := range page {
			q.Resource = resource
			request.Items = append(request.Items, c.item(q))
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
	_, err = c.EachResource(ctx, q, "", 0, func(id, _ string) { ids = append(ids, id) })
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// EachResource passes on up to a number of those IDs, or all for 0, each with the cursor that goes on after it. An ID can come
// again. It returns the last cursor, which is empty at the end. A cursor fits only the same query, with the same At and limit.
func (c *Client) EachResource(ctx context.Context, q Query, cursor string, limit uint32, each func(id, cursor string)) (last string, err error) {
	request := &v1.LookupResourcesRequest{
		ResourceObjectType: c.naming.WriteType(q.Resource.Type), Permission: q.Permission, Subject: c.subject(q), Context: q.context(), OptionalLimit: limit,
	}
	if request.Consistency, err = c.consistencyOf(ctx, q); err != nil {
		return "", err
	} else if cursor != "" {
		request.OptionalCursor = &v1.Cursor{Token: cursor}
	}
	stream, err := c.permissions.LookupResources(ctx, request)
	err = receive(stream, err, func(response *v1.LookupResourcesResponse) {
		if last = response.GetAfterResultCursor().GetToken(); response.GetPermissionship() == v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION {
			each(c.naming.ReadID(q.Resource.Type, response.GetResourceObjectId()), last)
		}
	})
	return last, c.classify(err)
}

// Subjects returns the IDs of the subjects that have the permission, sorted.
func (c *Client) Subjects(ctx context.Context, q Query) (ids []string, err error) {
	ids, _, err = c.SubjectsBut(ctx, q)
	return ids, err
}

// SubjectsBut is Subjects, and also returns those whom a wildcard among them leaves out, or may.
func (c *Client) SubjectsBut(ctx context.Context, q Query) (ids, excluded []string, err error) {
	consistency, err := c.consistencyOf(ctx, q)
	if err != nil {
		return nil, nil, err
	}
	stream, err := c.permissions.LookupSubjects(ctx, &v1.LookupSubjectsRequest{
		Consistency: consistency, Resource: c.reference(q.Resource), Permission: q.Permission,
		SubjectObjectType: c.naming.WriteType(q.Subject.Type), OptionalSubjectRelation: q.SubjectRelation, Context: q.context(),
	})
	err = receive(stream, err, func(response *v1.LookupSubjectsResponse) {
		if found := response.GetSubject(); found.GetPermissionship() == v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION {
			ids = append(ids, c.naming.ReadID(q.Subject.Type, found.GetSubjectObjectId()))
			for _, subject := range response.GetExcludedSubjects() {
				excluded = append(excluded, c.naming.ReadID(q.Subject.Type, subject.GetSubjectObjectId()))
			}
		}
	})
	slices.Sort(ids)
	slices.Sort(excluded)
	return slices.Compact(ids), excluded, c.classify(err)
}
