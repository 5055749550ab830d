package schema

import "github.com/relsync/relsync/internal/core/zed"

// ref names a relation or a permission or, with no member, a caveat. The schema need not have it,
// because an arrow can name what some of its relation's types lack.
type ref struct{ definition, member string }

func (s Schema) member(r ref) *zed.Member { return s.Member(r.definition, r.member) }

func (s Schema) isPermission(r ref) bool {
	m := s.member(r)
	return m != nil && m.Expression != nil
}

func (s Schema) isRelation(r ref) bool { return s.member(r) != nil && !s.isPermission(r) }

// refs returns every relation and permission, in the order of the source.
func (s Schema) refs() []ref {
	var all []ref
	for _, definition := range s.Definitions {
		for _, m := range definition.Members {
			all = append(all, ref{definition.Name, m.Name})
		}
	}
	return all
}

// dependency is something on which a relation or a permission depends.
type dependency struct {
	ref
	subtracted bool
}

// dependencies returns what a member names itself, through references, arrows, subject sets and caveats.
func (s Schema) dependencies(r ref) []dependency {
	m := s.member(r)
	if m == nil {
		return nil
	}
	var found []dependency
	for _, subject := range m.Subjects {
		if subject.Relation != "" {
			found = append(found, dependency{ref: ref{subject.Type, subject.Relation}})
		}
		if subject.Caveat != "" {
			found = append(found, dependency{ref: ref{definition: subject.Caveat}})
		}
	}
	if m.Expression != nil {
		m.Expression.Leaves(func(leaf *zed.Expression, subtracted bool) {
			for _, named := range s.namedBy(r.definition, leaf) {
				found = append(found, dependency{named, subtracted})
			}
		})
	}
	return found
}

func (s Schema) namedBy(definition string, leaf *zed.Expression) []ref {
	relation := ref{definition, leaf.Relation}
	if s.member(relation) == nil {
		return nil
	}
	if leaf.Operator == zed.Reference {
		return []ref{relation}
	}
	var named []ref
	for _, subject := range s.member(relation).Subjects {
		named = append(named, ref{subject.Type, leaf.Target})
		if subject.Caveat != "" {
			named = append(named, ref{definition: subject.Caveat})
		}
	}
	return named
}

// allDependencies returns all that any member depends on, however indirectly.
func (s Schema) allDependencies() map[dependency]bool {
	found := map[dependency]bool{}
	var visit func(from dependency)
	visit = func(from dependency) {
		for _, next := range s.dependencies(from.ref) {
			next.subtracted = next.subtracted != from.subtracted
			if !found[next] {
				found[next] = true
				visit(next)
			}
		}
	}
	for _, r := range s.refs() {
		visit(dependency{ref: r})
	}
	return found
}
