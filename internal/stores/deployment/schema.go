package deployment

import (
	"context"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// ErrOtherKind means that a policy cannot follow the log's, because the state names its resources in another way.
var ErrOtherKind = fmt.Errorf("%w: a deployment cannot change between resourceTypes and a .zed schema; "+
	"start another with its own --name, and adopt the tuples with relsync import (for dev, delete the folder .relsync)", eventlog.ErrSetup)

// Schemas are SpiceDB's schema and a policy's.
type Schemas struct {
	Stored, Wanted schema.Schema
	Scope          schema.Scope
}

// ReadSchemas reads SpiceDB's schema, to compare it with a policy's.
func ReadSchemas(ctx context.Context, client *spicedb.Client, p *policy.Policy) (s Schemas, err error) {
	if s.Scope = client.Scope().With(schema.ScopeOf(p).Names); !p.FitsNamespace(s.Scope.Namespace) {
		return s, ErrOtherKind
	}
	if s.Stored, err = client.Schema(ctx); err == nil {
		s.Wanted, err = schema.Parse(p.Schema(s.Scope.Namespace))
	}
	return s, err
}

// Changes lists what turns the one into the other.
func (s Schemas) Changes() []schema.Change { return s.Stored.Diff(s.Scope, s.Wanted) }

// EnsureSchema applies a policy's schema to an empty SpiceDB. Otherwise it
// only checks that nothing is missing, and returns the other differences.
func (d *Deployment) EnsureSchema(ctx context.Context, p *policy.Policy) ([]schema.Change, error) {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	s, err := ReadSchemas(ctx, d.SpiceDB, p)
	if err != nil {
		return nil, err
	} else if len(s.Stored.Definitions) == 0 {
		return nil, d.SpiceDB.WriteSchema(ctx, p.Schema(s.Scope.Namespace))
	}
	changes, advice := s.Changes(), "run relsync schema"
	var missing []string
	for _, change := range changes {
		if change.Action == schema.Add {
			missing = append(missing, change.What())
		}
		if change.Definition == names.Cursor {
			advice += ", or, if your own tools write the schema, include in it the file that relsync schema --definitions prints"
		}
	}
	const shown = 10
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	if len(missing) > 0 {
		return nil, fmt.Errorf("%w: it is missing %s; %s", spicedb.ErrSchema, strings.Join(missing, ", "), advice)
	}
	return changes, nil
}

// SchemaStep says how much of a policy's schema to write.
type SchemaStep int

// The steps.
const (
	// Exact is the policy's schema. SpiceDB refuses it while tuples use what it removes.
	Exact SchemaStep = iota
	// Keeping removes nothing.
	Keeping
	// Between removes nothing, and allows only what the schemas before and after both allow.
	Between
)

// WriteSchema writes a policy's schema, and keeps the definitions of others as they are.
func WriteSchema(ctx context.Context, client *spicedb.Client, p *policy.Policy, step SchemaStep) error {
	s, err := ReadSchemas(ctx, client, p)
	if err == nil && step != Exact {
		s.Wanted, err = s.Stored.Keeping(s.Scope, s.Wanted, step == Between)
	}
	if err != nil || len(s.Changes()) == 0 {
		return err
	}
	return client.WriteSchema(ctx, s.Stored.Merge(s.Scope, s.Wanted))
}
