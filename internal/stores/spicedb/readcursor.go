package spicedb

import (
	"context"
	"errors"
	"regexp"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

// ReadCursor returns the cursor, or the zero value. A recent Step, if the
// caller knows one, only makes it faster.
func (c *Client) ReadCursor(ctx context.Context, at Revision, recentStep uint64) (Cursor, error) {
	// Reading one page is cheap, so the two likely pages come before the search of all.
	return c.readCursor(ctx, at,
		c.filter(tuple.Filter{Resource: c.cursorPage(recentStep)}),
		c.filter(tuple.Filter{Resource: c.cursorPage(recentStep + stepsPerPage)}),
		c.anyCursorFilter(),
	)
}

// readCursor returns what the first filter that matches anything finds.
func (c *Client) readCursor(ctx context.Context, at Revision, filters ...*v1.RelationshipFilter) (Cursor, error) {
	consistency, err := c.consistencyAt(ctx, at)
	if err != nil {
		return Cursor{}, err
	}
	for _, filter := range filters {
		tuples, err := c.read(ctx, consistency, filter, noLimit)
		switch {
		case errors.Is(err, ErrSchema):
			// A schema that lacks the cursor's type can hold no cursor.
			return Cursor{}, nil
		case err != nil:
			return Cursor{}, err
		case len(tuples) > 0:
			return cursorAmong(tuples)
		}
	}
	return Cursor{}, nil
}

// anyCursorFilter matches this deployment's cursor on any page.
func (c *Client) anyCursorFilter() *v1.RelationshipFilter {
	return &v1.RelationshipFilter{ResourceType: c.naming.WriteType(names.Cursor), OptionalResourceIdPrefix: c.config.Name + "/"}
}

// cursorAmong returns the cursor that some tuples stand for. There is one tuple, except just after
// an import, which leaves its cursor beside its announcement, and where there are strays.
func cursorAmong(tuples []tuple.Tuple) (Cursor, error) {
	switch len(tuples) {
	case 1:
		return parseCursor(tuples[0].Subject.ID)
	case 2:
		first, second := tuples[0].Subject.ID, tuples[1].Subject.ID
		if cursor, ok := parseImportedCursor(first, second); ok {
			return cursor, nil
		}
		if cursor, ok := parseImportedCursor(second, first); ok {
			return cursor, nil
		}
	}
	return mergeCursors(tuples)
}

// parseImportedCursor returns the second cursor, if it was created by the import that the first announced.
func parseImportedCursor(announcementID, importedID string) (Cursor, bool) {
	announcement, err := parseCursor(announcementID)
	if err != nil || announcement.kind != announcing {
		return Cursor{}, false
	}
	imported, err := parseCursor(importedID)
	if err != nil || imported.nonce != announcement.nonce || imported.Step != announcement.Step+1 {
		return Cursor{}, false
	}
	imported.announcementID = announcementID
	return imported, true
}

// cursorDefinition finds each namespace that has the cursor's type, in the text of a schema.
var cursorDefinition = regexp.MustCompile(`(?m)^definition (\w+)/` + names.Cursor + `\b`)

// NamespaceOf returns the namespace that has this deployment's cursor for a log, or "".
func (c *Client) NamespaceOf(ctx context.Context, log string) (string, error) {
	text, revision, err := c.ReadSchema(ctx)
	if err != nil {
		return "", err
	}
	for _, match := range cursorDefinition.FindAllStringSubmatch(text, -1) {
		namespace := match[1]
		other := c.withNaming(names.InNamespace(namespace))
		// A cursor that cannot be read counts as none, because it may well be someone else's.
		cursor, _ := other.ReadCursor(ctx, revision, 0)
		if cursor.Log == log {
			return namespace, nil
		}
	}
	return "", nil
}
