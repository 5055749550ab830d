// Package policy loads, validates and compiles a policy: the one description
// from which relsync takes both the SpiceDB schema and the mapping from events
// to tuples. The language is described in docs/policy.md.
//
// Load finds and reads the files (load.go), and nothing else does I/O. The parser turns their YAML
// into a document of declarations, each with its place (document.go). The compiler checks those and
// builds the Policy (compiler.go). All that differs between resourceTypes and a .zed schema is
// behind the policy's dialect (dialect.go).
//
// A Policy and everything that it returns are read-only and safe to share.
package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Policy is a valid, compiled policy.
type Policy struct {
	types    map[string]*Type
	byPrefix map[string]*Type
	byKind   map[Kind]*Type
	ignored  map[string]bool
	// specifiers has the parent of each value of each key.
	specifiers       map[string]map[string]string
	sources          source.Files
	dialect          dialect
	mappings         *mapping.Mappings
	tests            []policytest.Test
	expiringBindings bool
	warnings         Problems
	renames          tuple.Renames
	renameHistory    RenameHistory
	taggedEntries    []taggedEntry
}

// File is a JSON file of attribute rules that was found beside the policy.
type File struct {
	Path string
	// Project is the subfolder that holds the file, or empty.
	Project string
}

// Types returns every type, sorted by name.
func (p *Policy) Types() []*Type {
	return slices.SortedFunc(maps.Values(p.types), func(a, b *Type) int { return strings.Compare(a.Name, b.Name) })
}

// Type returns the named type, or nil.
func (p *Policy) Type(name string) *Type { return p.types[name] }

// TypeOfKind returns the role or binding type, or nil if the policy has none.
func (p *Policy) TypeOfKind(kind Kind) *Type { return p.byKind[kind] }

// Warnings returns what is legal in the policy but probably not meant.
func (p *Policy) Warnings() Problems { return p.warnings }

// RuleFiles returns the files of attribute rules, sorted by path.
func (p *Policy) RuleFiles() []File { return ruleFiles(p.sources) }

// Sources returns the files that the policy was compiled from.
func (p *Policy) Sources() source.Files { return p.sources }

// TypesWhere returns the types that pass a test, sorted by name.
func (p *Policy) TypesWhere(keep func(*Type) bool) []*Type {
	return slices.DeleteFunc(p.Types(), func(t *Type) bool { return !keep(t) })
}

func (p *Policy) principals() []*Type {
	return p.TypesWhere(func(t *Type) bool { return t.Principal })
}

// Relation returns a relation of a type, or nil if the policy lacks either.
func (p *Policy) Relation(typeName, relation string) *Relation {
	t := p.Type(typeName)
	if t == nil {
		return nil
	}
	return t.Relation(relation)
}

// Tests returns the policy's tests.
func (p *Policy) Tests() []policytest.Test { return p.tests }

// ExpiringBindings reports whether a binding may have an expiry.
func (p *Policy) ExpiringBindings() bool { return p.expiringBindings }

func ruleFiles(files source.Files) (rules []File) {
	for _, file := range files {
		if file.Rules {
			rules = append(rules, File{Path: file.Shown(), Project: file.Project})
		}
	}
	return rules
}
