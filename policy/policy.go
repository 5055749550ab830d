// Package policy loads, validates and compiles a policy: the one description
// from which relsync takes both the SpiceDB schema and the mapping from events
// to tuples. The language is described in docs/policy.md.
//
// A Policy and everything that it returns are read-only and safe to share.
package policy

import core "github.com/relsync/relsync/internal/core/policy"

// Policy is a valid, compiled policy.
type Policy = core.Policy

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
func Load(paths ...string) (*Policy, error) { return core.Load(paths...) }

// FindRuleFiles returns what RuleFiles would, also for a policy that is invalid.
func FindRuleFiles(paths ...string) []File { return core.FindRuleFiles(paths...) }
