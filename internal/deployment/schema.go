package deployment

import (
	"context"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/schema"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
)

// EnsureSchema applies a policy's schema to an empty SpiceDB. Otherwise it
// only checks that nothing is missing, and returns the other differences.
func (d *Deployment) EnsureSchema(ctx context.Context, p *policy.Policy) ([]schema.Change, error) {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	namespace := d.SpiceDB.Namespace()
	wanted := p.Schema(namespace)
	stored, _, err := d.SpiceDB.ReadSchema(ctx)
	if err != nil {
		return nil, err
	}
	if stored == "" {
		return nil, d.SpiceDB.WriteSchema(ctx, wanted)
	}
	changes := schema.Parse(stored).Diff(namespace, schema.Parse(wanted))
	var missing []string
	for _, change := range changes {
		if change.Action == schema.Add {
			missing = append(missing, change.What())
		}
	}
	const shown = 10
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	if len(missing) > 0 {
		return nil, fmt.Errorf("%w: it is missing %s; run relsync schema", spicedb.ErrSchema, strings.Join(missing, ", "))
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

// WriteSchema writes a policy's schema, and keeps the other namespaces as they are.
func WriteSchema(ctx context.Context, client *spicedb.Client, p *policy.Policy, step SchemaStep) error {
	text, _, err := client.ReadSchema(ctx)
	if err != nil {
		return err
	}
	namespace := client.Namespace()
	stored, wanted := schema.Parse(text), schema.Parse(p.Schema(namespace))
	if step != Exact {
		wanted = stored.Keeping(namespace, wanted, step == Between)
	}
	if len(stored.Diff(namespace, wanted)) == 0 {
		return nil
	}
	return client.WriteSchema(ctx, stored.Merge(namespace, wanted))
}
