package spicedb

import (
	"context"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/facade"
	store "github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/translator"
)

// Client is a connection to SpiceDB. It is safe for concurrent use.
//
// It puts every type in the configured namespace, until it is given to consumer.New. From then on it
// follows that worker's policy, so under a .zed schema it uses the schema's own type names.
type Client struct {
	client facade.Client
}

// Dial prepares a client. It connects on first use, and reconnects for ever.
func Dial(config Config) (*Client, error) {
	client, err := store.Dial(config)
	if err != nil {
		return nil, err
	}
	c := &Client{}
	c.client.Use(client)
	return c, nil
}

// Internal is for relsync's other public packages. It is no part of the API.
func (c *Client) Internal() *facade.Client { return &c.client }

// current returns the internal client for one call. A worker may replace it at any time.
func (c *Client) current() *store.Client { return c.client.Current() }

// Close ends the connection.
func (c *Client) Close() error { return c.current().Close() }

// Namespace returns the prefix of this client's types. It is empty under a .zed schema, whose names are used as written.
func (c *Client) Namespace() string { return c.current().Namespace() }

// ReadSchema returns the whole schema and the newest revision. Both are empty if SpiceDB has no schema.
func (c *Client) ReadSchema(ctx context.Context) (string, Revision, error) {
	return c.current().ReadSchema(ctx)
}

// WriteSchema replaces the whole schema, that of other namespaces too.
func (c *Client) WriteSchema(ctx context.Context, text string) error {
	return c.current().WriteSchema(ctx, text)
}

// Tick makes sure that SpiceDB's newest revision is from this second, with a write that changes nothing.
// SpiceDB caches answers by revision, so until that moves it goes on allowing by a tuple that has expired.
func (c *Client) Tick(ctx context.Context) { c.current().Tick(ctx) }

// ReadCursor returns the cursor, or the zero value. A recent Step, if the caller knows one, only makes it faster.
func (c *Client) ReadCursor(ctx context.Context, at Revision, recentStep uint64) (Cursor, error) {
	return c.current().ReadCursor(ctx, at, recentStep)
}

// Read returns the tuples of this namespace that match a filter.
func (c *Client) Read(ctx context.Context, at Revision, filter translator.Filter) ([]translator.Tuple, error) {
	tuples, err := c.current().Read(ctx, at, tuple.Filter(filter))
	return publicTuples(tuples), err
}

// ReadEach returns the tuples for each filter, all at least as new as the call.
func (c *Client) ReadEach(ctx context.Context, filters []translator.Filter) ([][]translator.Tuple, error) {
	converted := make([]tuple.Filter, len(filters))
	for i, filter := range filters {
		converted[i] = tuple.Filter(filter)
	}
	found, err := c.current().ReadEach(ctx, converted)
	if found == nil {
		return nil, err
	}
	results := make([][]translator.Tuple, len(found))
	for i, tuples := range found {
		results[i] = publicTuples(tuples)
	}
	return results, err
}

// Export streams every tuple on resources of one type, far faster than Read.
func (c *Client) Export(ctx context.Context, at Revision, resourceType string, each func(translator.Tuple)) error {
	return c.current().Export(ctx, at, resourceType, func(t tuple.Tuple) { each(translator.FromInternal(t)) })
}

// Check reports whether the subject has the permission.
func (c *Client) Check(ctx context.Context, q Query) (bool, error) { return c.current().Check(ctx, q) }

// Among returns those of the resources on which the subject has the permission.
func (c *Client) Among(ctx context.Context, q Query, resources []translator.Object) (allowed []translator.Object, err error) {
	return c.current().Among(ctx, q, resources)
}

// Resources returns the IDs of the resources on which the subject has the permission, sorted.
func (c *Client) Resources(ctx context.Context, q Query) (ids []string, err error) {
	return c.current().Resources(ctx, q)
}

// EachResource passes on the IDs of Resources as SpiceDB finds them, so one can come twice. It stops
// at the limit, unless that is 0.
//
// Each ID comes with a lookup cursor, from which another call can go on. That call must have the
// same query, At and limit. The result is the last such cursor, or empty if nothing was left.
func (c *Client) EachResource(
	ctx context.Context, q Query, cursor string, limit uint32, each func(id, cursor string),
) (last string, err error) {
	return c.current().EachResource(ctx, q, cursor, limit, each)
}

// Subjects returns the IDs of the subjects that have the permission, sorted.
func (c *Client) Subjects(ctx context.Context, q Query) (ids []string, err error) {
	return c.current().Subjects(ctx, q)
}

// SubjectsBut is Subjects. If the IDs include a wildcard, it also returns the subjects that are
// excluded from it, whether always or under a condition.
func (c *Client) SubjectsBut(ctx context.Context, q Query) (ids, excluded []string, err error) {
	return c.current().SubjectsBut(ctx, q)
}

func publicTuples(tuples []tuple.Tuple) []translator.Tuple {
	var converted []translator.Tuple
	for _, t := range tuples {
		converted = append(converted, translator.FromInternal(t))
	}
	return converted
}
