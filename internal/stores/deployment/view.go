package deployment

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// View is SpiceDB at one revision.
type View struct {
	Cursor   spicedb.Cursor
	client   *spicedb.Client
	revision spicedb.Revision
	schema   schema.Schema
}

// TakeView fixes a revision, and reads the cursor at it.
func TakeView(ctx context.Context, client *spicedb.Client, recentStep uint64) (v View, err error) {
	var text string
	if text, v.revision, err = client.Newest(ctx); err == nil && text != "" {
		v.Cursor, err = client.ReadCursor(ctx, v.revision, recentStep)
	}
	if v.client = client; err == nil {
		v.schema, err = schema.Parse(text)
	}
	return v, err
}

// Export passes on every tuple in the scope but the cursor, until each fails.
func (v View) Export(ctx context.Context, each func(tuple.Tuple) error) (failure error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	scope := v.client.Scope()
	for _, definition := range v.schema.In(scope) {
		name := strings.TrimPrefix(definition.Name, scope.Namespace+"/")
		if !slices.ContainsFunc(definition.Members, func(m *zed.Member) bool { return m.Subjects != nil }) || strings.HasPrefix(name, names.Reserved) {
			continue
		}
		err := v.client.Export(ctx, v.revision, name, func(t tuple.Tuple) {
			if failure == nil {
				if failure = each(t); failure != nil {
					cancel()
				}
			}
		})
		if failure != nil || err != nil {
			return cmp.Or(failure, err)
		}
	}
	return nil
}
