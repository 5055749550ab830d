package deployment

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// ErrOtherKind means that a policy cannot follow the log's, because the state names its resources
// in another way.
var ErrOtherKind = fmt.Errorf("%w: a deployment cannot change between resourceTypes and a .zed schema; "+
	"start another with its own --name, and adopt the tuples with relsync import (for dev, delete the folder .relsync)",
	eventlog.ErrSetup)

// Schema reads and writes the deployment's part of SpiceDB's schema. It needs no NATS.
type Schema struct {
	client *spicedb.Client
	memory *policylog.Memory
	// The rest is nil without a log. Seen is also nil until Following sets it.
	newest    NewestFunc
	seen      *policylog.Ref
	positions *PositionReader
}

// NewSchema returns the part of the schema that is in the client's namespace or, under a .zed
// schema, that the policies in memory have claimed.
func NewSchema(client *spicedb.Client, memory *policylog.Memory) Schema {
	return Schema{client: client, memory: memory}
}

// Client returns the client through which the schema is read.
func (s Schema) Client() *spicedb.Client { return s.client }

// TakeView is the function TakeView for this part of SpiceDB.
func (s Schema) TakeView(ctx context.Context, recentStep uint64) (View, error) {
	return TakeView(ctx, s.client, s.memory.Claimed(), recentStep)
}

// Schemas are SpiceDB's schema and a policy's.
type Schemas struct {
	Stored, Wanted schema.Schema
	Scope          schema.Scope
}

// Changes lists what turns the stored schema into the wanted one.
func (s Schemas) Changes() []schema.Change { return s.Stored.Diff(s.Scope, s.Wanted) }

// Drift lists the differences in meaning between the two, each with its effect on access.
func (s Schemas) Drift() []schema.Drift { return s.Stored.Drift(s.Scope, s.Wanted) }

// Compare reads SpiceDB's schema, and returns it beside a policy's.
func (s Schema) Compare(ctx context.Context, p *policy.Policy) (Schemas, error) {
	naming := s.client.Naming()
	if !p.FitsNamespace(naming.Namespace()) {
		return Schemas{}, ErrOtherKind
	}
	stored, err := s.client.Schema(ctx)
	if err != nil {
		return Schemas{}, err
	}
	wanted, err := schema.Parse(p.Schema(naming.Namespace()))
	if err != nil {
		return Schemas{}, err
	}
	scope := schema.NewScope(naming, s.memory.Claimed(), p.UnqualifiedDefinitions())
	return Schemas{Stored: stored, Wanted: wanted, Scope: scope}, nil
}

// Ensure writes a policy's schema to an empty SpiceDB, and to one that has lost the deployment's part
// and holds only others'. Otherwise it only checks that nothing is missing, and returns the drift.
func (s Schema) Ensure(ctx context.Context, p *policy.Policy) (drifts []schema.Drift, err error) {
	// SpiceDB refuses a write that would drop what another deployment has just put back.
	const tries = 3
	for range tries {
		drifts, err = s.ensure(ctx, p)
		if !errors.Is(err, spicedb.ErrRefused) {
			break
		}
	}
	return drifts, err
}

func (s Schema) ensure(ctx context.Context, p *policy.Policy) ([]schema.Drift, error) {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	schemas, err := s.Compare(ctx, p)
	if err != nil {
		return nil, err
	}
	missingErr := checkNothingMissing(slices.DeleteFunc(schemas.Changes(), schemas.Stored.HasStandIn))
	if missingErr == nil {
		return schemas.Drift(), nil
	}
	if len(schemas.Stored.Definitions) > 0 {
		lost, err := s.hasLostItsPart(ctx, schemas)
		if !lost {
			return nil, cmp.Or(err, missingErr)
		}
	}
	return nil, s.Write(ctx, p, Between)
}

func checkNothingMissing(changes []schema.Change) error {
	var missing []string
	advice := "run relsync schema"
	for _, change := range changes {
		if change.Action == schema.Add {
			missing = append(missing, change.What())
		}
		if change.Definition == names.Cursor {
			advice += ", or, if your own tools write the schema, include in it the file that relsync schema --definitions prints"
		}
	}
	if len(missing) == 0 {
		return nil
	}
	const shown = 10
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	return fmt.Errorf("%w: it is missing %s; %s", spicedb.ErrSchema, strings.Join(missing, ", "), advice)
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
	// Adding removes nothing, and leaves the permissions as they are. A rename starts with it.
	Adding
)

// compareForStep is Compare, with as much of the policy's schema as a step wants.
func (s Schema) compareForStep(ctx context.Context, p *policy.Policy, step SchemaStep) (Schemas, error) {
	schemas, err := s.Compare(ctx, p)
	if err != nil {
		return Schemas{}, err
	}
	switch step {
	case Exact:
	case Keeping:
		schemas.Wanted, err = schemas.Stored.Keeping(schemas.Scope, schemas.Wanted, schema.WantedPermissions)
	case Between:
		schemas.Wanted, err = schemas.Stored.Keeping(schemas.Scope, schemas.Wanted, schema.StricterPermissions)
	case Adding:
		schemas.Wanted, err = schemas.Stored.Keeping(schemas.Scope, schemas.Wanted, schema.StoredPermissions)
	}
	return schemas, err
}
