package policy

// Schema returns the SpiceDB schema, relsync's own definitions included.
// The same policy always gives the same text. A .zed schema takes no namespace.
func (p *Policy) Schema(namespace string) string { return p.dialect.schemaText(namespace) }

// Namespace returns the namespace of the policy's definitions in SpiceDB, given the one that is
// configured. It is empty if they have none.
func (p *Policy) Namespace(configured string) string { return p.dialect.namespace(configured) }

// FitsNamespace reports whether the policy's definitions can be kept under a namespace, or under
// none if it is empty.
func (p *Policy) FitsNamespace(namespace string) bool { return p.dialect.fitsNamespace(namespace) }

// UnqualifiedDefinitions returns the definitions and caveats of the policy that no namespace marks
// as this deployment's, sorted.
func (p *Policy) UnqualifiedDefinitions() []string { return p.dialect.unqualifiedDefinitions() }

// CanFollow reports whether the policy can take over a deployment from another. It can if both
// name resources in the same way.
func (p *Policy) CanFollow(previous *Policy) bool { return p.dialect.canFollow(previous.dialect) }
