// Package policy loads, validates and compiles a policy: the one description
// from which relsync takes both the SpiceDB schema and the mapping from events
// to tuples. The language is described in docs/policy.md.
//
// A Policy and everything that it returns are read-only and safe to share.
package policy

import core "github.com/relsync/relsync/internal/core/policy"

// Policy is not an alias like the types below, so that the methods which only relsync uses stay
// out of the public API.

// Policy is a valid, compiled policy.
type Policy core.Policy

type (
	// Type is a resource type, with unions expanded and generated parts added.
	Type = core.Type
	// Kind says which part a type plays in role-based access.
	Kind = core.Kind
	// Relation links a resource to subjects.
	Relation = core.Relation
	// Target is a kind of subject that a relation allows.
	Target = core.Target
	// Permission allows an action when each set in AllOf has a term that holds.
	Permission = core.Permission
	// Term holds for a relation's subjects or, if Action is set, for whoever may do that action on one of them.
	Term = core.Term
	// File is a JSON file of attribute rules that was found beside the policy.
	File = core.File
	// Problem is an error or a warning at a place in a file.
	Problem = core.Problem
	// Problems is the error that Load returns: all that is wrong, in file order.
	Problems = core.Problems
)

// The kinds of type.
const (
	Resource = core.Resource
	RoleV1   = core.RoleV1
	RoleV2   = core.RoleV2
	Binding  = core.Binding
)

// Errors of Resolve, to match with errors.Is.
var (
	ErrInvalidID     = core.ErrInvalidID
	ErrUnknownPrefix = core.ErrUnknownPrefix
)

// Load reads and compiles the policy in the given files and folders, in any
// order. If the policy is invalid, the error is Problems.
func Load(paths ...string) (*Policy, error) {
	p, err := core.Load(paths...)
	return (*Policy)(p), err
}

// FindRuleFiles returns what RuleFiles would, also for a policy that is invalid.
func FindRuleFiles(paths ...string) []File { return core.FindRuleFiles(paths...) }

func (p *Policy) core() *core.Policy { return (*core.Policy)(p) }

// Types returns every type, sorted by name.
func (p *Policy) Types() []*Type { return p.core().Types() }

// Type returns the named type, or nil.
func (p *Policy) Type(name string) *Type { return p.core().Type(name) }

// TypeOfKind returns the role or binding type, or nil if the policy has none.
func (p *Policy) TypeOfKind(kind Kind) *Type { return p.core().TypeOfKind(kind) }

// Warnings returns what is legal in the policy but probably not meant.
func (p *Policy) Warnings() Problems { return p.core().Warnings() }

// RuleFiles returns the files of attribute rules, sorted by path.
func (p *Policy) RuleFiles() []File { return p.core().RuleFiles() }

// ExpiringBindings reports whether a binding may have an expiry.
func (p *Policy) ExpiringBindings() bool { return p.core().ExpiringBindings() }

// Schema returns the SpiceDB schema, relsync's own definitions included.
// The same policy always gives the same text. A .zed schema takes no namespace.
func (p *Policy) Schema(namespace string) string { return p.core().Schema(namespace) }

// Resolve returns the type of an ID as relsync holds it: a prefixed one, such as
// loadbal-web1, or under a .zed schema the type, a colon and SpiceDB's ID.
func (p *Policy) Resolve(id string) (*Type, error) { return p.core().Resolve(id) }

// Ignores reports whether the policy skips events about this ID.
func (p *Policy) Ignores(id string) bool { return p.core().Ignores(id) }

// ID returns the form that Resolve takes, for a plain ID of a type.
func (p *Policy) ID(t *Type, plain string) (string, error) { return p.core().ID(t, plain) }

// ParseID reads an ID as people write it, prefixed or as type:id, and returns the form that Resolve takes.
func (p *Policy) ParseID(written string) (id string, t *Type, err error) {
	return p.core().ParseID(written)
}

// ParseSubject is ParseID for a subject, which may end in # and a relation or a permission of its type.
func (p *Policy) ParseSubject(written string) (id string, t *Type, relation string, err error) {
	return p.core().ParseSubject(written)
}

// ShowID is the inverse of ParseID.
func (p *Policy) ShowID(id string) string { return p.core().ShowID(id) }

// SpecifierKeys returns the declared keys, sorted.
func (p *Policy) SpecifierKeys() []string { return p.core().SpecifierKeys() }

// SpecifierValues returns the values of a key, sorted.
func (p *Policy) SpecifierValues(key string) []string { return p.core().SpecifierValues(key) }

// SpecifierPath returns a value and then its ancestors: the values whose
// bindings cover it. The path of "*" is empty. An unknown key or value is an error.
func (p *Policy) SpecifierPath(key, value string) ([]string, error) {
	return p.core().SpecifierPath(key, value)
}
