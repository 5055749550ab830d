package spicedb

import (
	"context"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// resourcesPerCall is within SpiceDB's default limit on a bulk check.
	resourcesPerCall = 1000

	lookupHasPermission = v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION
)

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

// context returns what the question gives to caveats.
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
	return contextWithMap(askedParameter, asked)
}

func (c *Client) subject(q Query) *v1.SubjectReference {
	return &v1.SubjectReference{Object: c.reference(q.Subject), OptionalRelation: q.SubjectRelation}
}

// Among returns those of the resources on which the subject has the permission.
func (c *Client) Among(ctx context.Context, q Query, resources []tuple.Object) (allowed []tuple.Object, err error) {
	consistency, err := c.consistencyFor(ctx, q.freshness())
	if err != nil {
		return nil, err
	}
	for page := range slices.Chunk(resources, resourcesPerCall) {
		request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
		for _, resource := range page {
			q.Resource = resource
			request.Items = append(request.Items, c.bulkItem(q))
		}
		response, err := c.permissions.CheckBulkPermissions(ctx, request)
		if err != nil {
			return nil, c.classify(err)
		}
		for _, pair := range response.GetPairs() {
			if pair.GetError() != nil {
				return nil, c.classify(status.ErrorProto(pair.GetError()))
			}
			if pair.GetItem().GetPermissionship() == hasPermission {
				allowed = append(allowed, c.object(pair.GetRequest().GetResource()))
			}
		}
	}
	return allowed, nil
}

// Resources returns the IDs of the resources on which the subject has the permission, sorted.
func (c *Client) Resources(ctx context.Context, q Query) (ids []string, err error) {
	_, err = c.EachResource(ctx, q, "", noLimit, func(id, _ string) {
		ids = append(ids, id)
	})
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// EachResource passes on the IDs of Resources as SpiceDB finds them, so one can come twice. It stops
// at the limit, unless that is 0.
//
// Each ID comes with a lookup cursor, from which another call can go on. That call must have the
// same query, At and limit. The result is the last such cursor, or empty if nothing was left.
func (c *Client) EachResource(
	ctx context.Context, q Query, cursor string, limit uint32, each func(id, cursor string),
) (last string, err error) {
	consistency, err := c.consistencyFor(ctx, q.freshness())
	if err != nil {
		return "", err
	}
	request := &v1.LookupResourcesRequest{
		Consistency:        consistency,
		ResourceObjectType: c.naming.WriteType(q.Resource.Type),
		Permission:         q.Permission,
		Subject:            c.subject(q),
		Context:            q.context(),
		OptionalLimit:      limit,
	}
	if cursor != "" {
		request.OptionalCursor = &v1.Cursor{Token: cursor}
	}
	stream, err := c.permissions.LookupResources(ctx, request)
	if err != nil {
		return "", c.classify(err)
	}
	err = receive(stream, func(response *v1.LookupResourcesResponse) {
		last = response.GetAfterResultCursor().GetToken()
		if response.GetPermissionship() == lookupHasPermission {
			id := c.naming.ReadID(q.Resource.Type, response.GetResourceObjectId())
			each(id, last)
		}
	})
	return last, c.classify(err)
}

// Subjects returns the IDs of the subjects that have the permission, sorted.
func (c *Client) Subjects(ctx context.Context, q Query) (ids []string, err error) {
	ids, _, err = c.SubjectsBut(ctx, q)
	return ids, err
}

// SubjectsBut is Subjects. If the IDs include a wildcard, it also returns the subjects that are
// excluded from it, whether always or under a condition.
func (c *Client) SubjectsBut(ctx context.Context, q Query) (ids, excluded []string, err error) {
	consistency, err := c.consistencyFor(ctx, q.freshness())
	if err != nil {
		return nil, nil, err
	}
	stream, err := c.permissions.LookupSubjects(ctx, &v1.LookupSubjectsRequest{
		Consistency:             consistency,
		Resource:                c.reference(q.Resource),
		Permission:              q.Permission,
		SubjectObjectType:       c.naming.WriteType(q.Subject.Type),
		OptionalSubjectRelation: q.SubjectRelation,
		Context:                 q.context(),
	})
	if err != nil {
		return nil, nil, c.classify(err)
	}
	err = receive(stream, func(response *v1.LookupSubjectsResponse) {
		found := response.GetSubject()
		if found.GetPermissionship() != lookupHasPermission {
			return
		}
		ids = append(ids, c.naming.ReadID(q.Subject.Type, found.GetSubjectObjectId()))
		for _, subject := range response.GetExcludedSubjects() {
			excluded = append(excluded, c.naming.ReadID(q.Subject.Type, subject.GetSubjectObjectId()))
		}
	})
	slices.Sort(ids)
	slices.Sort(excluded)
	return slices.Compact(ids), excluded, c.classify(err)
}
