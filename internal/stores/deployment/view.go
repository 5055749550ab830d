package deployment

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// View is the deployment's part of SpiceDB at one revision.
type View struct {
	Cursor spicedb.Cursor
	Schema schema.Schema
	// Taken is just before the revision was chosen.
	Taken time.Time

	client   *spicedb.Client
	revision spicedb.Revision
	scope    schema.Scope
}

// TakeView fixes a revision, and reads the cursor at it. Under a .zed schema, the view has only the
// claimed definitions. A recent Step of the cursor, if the caller knows one, makes it faster.
func TakeView(ctx context.Context, client *spicedb.Client, claimed []string, recentStep uint64) (View, error) {
	taken := time.Now()
	text, revision, err := client.Newest(ctx)
	if err != nil {
		return View{}, err
	}
	view := View{Taken: taken, client: client, revision: revision, scope: schema.NewScope(client.Naming(), claimed)}
	if text != "" {
		view.Cursor, err = client.ReadCursor(ctx, revision, recentStep)
		if err != nil {
			return View{}, err
		}
	}
	view.Schema, err = schema.Parse(text)
	return view, err
}

// HasStrayCursors reports whether there is a second cursor anywhere, and not only beside the first.
func (v View) HasStrayCursors(ctx context.Context) (bool, error) {
	if !v.Cursor.Exists() {
		return false, nil
	}
	every, err := v.client.ReadEveryCursor(ctx, v.revision)
	return every.HasStrays(), err
}

// Export passes on every tuple of the view but the cursor. It stops at the first error from each.
func (v View) Export(ctx context.Context, each func(tuple.Tuple) error) error {
	for _, definition := range v.Schema.In(v.scope) {
		typeName := v.client.Naming().ReadType(definition.Name)
		hasRelation := slices.ContainsFunc(definition.Members, func(m *zed.Member) bool { return m.Subjects != nil })
		if !hasRelation || strings.HasPrefix(typeName, names.Reserved) {
			continue
		}
		if err := v.exportType(ctx, typeName, each); err != nil {
			return err
		}
	}
	return nil
}

func (v View) exportType(ctx context.Context, typeName string, each func(tuple.Tuple) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var eachErr error
	err := v.client.Export(ctx, v.revision, typeName, func(t tuple.Tuple) {
		if eachErr != nil {
			return
		}
		eachErr = each(t)
		if eachErr != nil {
			cancel()
		}
	})
	if eachErr != nil {
		return eachErr
	}
	return err
}
