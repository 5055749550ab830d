package spicedb

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	cursorVersion = 2
	// Format 2 adds the Policy at the end.
	cursorFormat = "v%d %s %d %d %s %s %d %s"
	// pageSize is how many writes share one cursor resource. SQL datastores keep
	// deleted rows for a day, and a read by resource goes through all of them.
	pageSize = 1024
)

// Phase says whether the tuples are exactly the result of a prefix of the log.
type Phase string

// The phases.
const (
	Settled Phase = "settled"
	// InPieces means that an event too large for one write is partly written.
	InPieces Phase = "pieces"
	// Rebuilding means that a replay has begun to write and has not finished.
	Rebuilding Phase = "rebuilding"
	// These two are stored in place of Rebuilding and Settled, to announce an import.
	loading   Phase = "loading"
	importing Phase = "importing"
)

// Cursor is the position in the log, stored as one tuple. The zero value means none.
type Cursor struct {
	// Log identifies the log. Time is when it received the message at Sequence,
	// in Unix nanoseconds, which tells a log from a copy with other content.
	Log      string
	Sequence uint64
	Time     int64
	// Batch names the journal entry of the last write.
	Batch string
	Phase Phase
	// Step counts writes. The Writer sets it.
	Step uint64
	// Policy names the policy in force once the log alone rules, for those who cannot reach the log.
	Policy  string
	version int
	nonce   string
	// loading says that a bulk import may be in flight.
	loading bool
	// announcement is the ID of the cursor before, if this one came in an import, which could not delete that.
	announcement string
}

// Exists reports whether there is a cursor.
func (cursor Cursor) Exists() bool { return cursor.Log != "" }

func (c *Client) cursorPage(step uint64) tuple.Object {
	return tuple.Object{Type: names.Cursor, ID: fmt.Sprintf("%s/%d", c.config.Name, step/pageSize)}
}

func (c *Client) cursorTuple(cursor Cursor) tuple.Tuple {
	if cursor.loading {
		cursor.Phase = map[Phase]Phase{Rebuilding: loading, Settled: importing}[cursor.Phase]
	}
	id := fmt.Sprintf(cursorFormat, cursor.version, cursor.Log, cursor.Sequence, cursor.Time, cursor.Batch, cursor.Phase, cursor.Step, cursor.nonce)
	id = strings.TrimSpace(id + " " + cursor.Policy)
	return tuple.Tuple{
		Resource: c.cursorPage(cursor.Step), Relation: names.CursorRelation,
		Subject: tuple.Object{Type: names.Cursor, ID: strings.ReplaceAll(id, " ", "/")},
	}
}

func parseCursor(id string) (cursor Cursor, err error) {
	const fields = 8
	parts := strings.Split(id, "/")
	if parts[0] != "v1" && parts[0] != "v2" {
		return Cursor{}, fmt.Errorf("the cursor in SpiceDB has format %q and this relsync reads v%d: %w", parts[0], cursorVersion, names.ErrNewerFormat)
	}
	if len(parts) > fields {
		cursor.Policy = parts[fields]
	}
	_, err = fmt.Sscanf(strings.Join(parts, " "), cursorFormat,
		&cursor.version, &cursor.Log, &cursor.Sequence, &cursor.Time, &cursor.Batch, &cursor.Phase, &cursor.Step, &cursor.nonce)
	if err != nil {
		return Cursor{}, fmt.Errorf("the cursor in SpiceDB, %q, is damaged; delete that tuple and relsync rebuilds it: %w", id, err)
	}
	if phase, announces := map[Phase]Phase{loading: Rebuilding, importing: Settled}[cursor.Phase]; announces {
		cursor.Phase, cursor.loading = phase, true
	}
	return cursor, nil
}

// cursorAmong returns the one cursor, or else the one that an import has put beside its announcement.
func (c *Client) cursorAmong(tuples []tuple.Tuple) (Cursor, error) {
	if len(tuples) == 1 {
		return parseCursor(tuples[0].Subject.ID)
	}
	for i := 0; i < 2 && len(tuples) == 2; i++ {
		before, _ := parseCursor(tuples[i].Subject.ID)
		if after, err := parseCursor(tuples[1-i].Subject.ID); err == nil && before.loading && after.nonce == before.nonce && after.Step == before.Step+1 {
			after.announcement = tuples[i].Subject.ID
			return after, nil
		}
	}
	return Cursor{}, fmt.Errorf("SpiceDB holds %d cursors for %s; delete the %s tuples and relsync rebuilds one", len(tuples), c.config.Name, names.Cursor)
}

func (c *Client) anyCursor() *v1.RelationshipFilter {
	return &v1.RelationshipFilter{ResourceType: c.naming.WriteType(names.Cursor), OptionalResourceIdPrefix: c.config.Name + "/"}
}

// ReadCursor returns the cursor, or the zero value. A recent Step, if the
// caller knows one, only makes it faster.
func (c *Client) ReadCursor(ctx context.Context, at Revision, recentStep uint64) (Cursor, error) {
	consistency, err := c.consistency(ctx, at)
	if err != nil {
		return Cursor{}, err
	}
	for _, filter := range []*v1.RelationshipFilter{
		c.filter(tuple.Filter{Resource: c.cursorPage(recentStep)}),
		c.filter(tuple.Filter{Resource: c.cursorPage(recentStep + pageSize)}),
		c.anyCursor(),
	} {
		tuples, err := c.read(ctx, consistency, filter)
		switch {
		case errors.Is(err, ErrSchema):
			return Cursor{}, nil
		case err != nil:
			return Cursor{}, err
		case len(tuples) > 0:
			return c.cursorAmong(tuples)
		}
	}
	return Cursor{}, nil
}

// NamespaceOf returns the namespace that has this deployment's cursor for a log, or "".
func (c *Client) NamespaceOf(ctx context.Context, log string) (string, error) {
	text, revision, err := c.ReadSchema(ctx)
	for _, match := range cursorDefinition.FindAllStringSubmatch(text, -1) {
		other := c.withNaming(names.InNamespace(match[1]))
		if cursor, _ := other.ReadCursor(ctx, revision, 0); cursor.Log == log {
			return match[1], nil
		}
	}
	return "", err
}

var cursorDefinition = regexp.MustCompile(`(?m)^definition (\w+)/` + names.Cursor + `\b`)
