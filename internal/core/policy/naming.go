package policy

import "github.com/relsync/relsync/internal/core/names"

// Naming returns how SpiceDB spells the policy's types and IDs, given the configured namespace.
func (p *Policy) Naming(namespace string) names.Naming {
	return names.InNamespace(p.dialect.namespace(namespace))
}
