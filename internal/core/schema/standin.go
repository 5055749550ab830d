package schema

import (
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/zed"
)

// A name can be a relation in one schema and a permission in the other. The schema in between needs
// both: the relation for its tuples, and the permission for the others that use it. So the relation
// keeps the name, and the permission has a stand-in. If banned becomes muted + expelled, it has:
//
//	relation banned: user
//	permission relsync_new_banned = muted + expelled
//	permission view = (viewer - banned) & (viewer - relsync_new_banned)
const (
	storedStandIn = names.Reserved + "old_"
	wantedStandIn = names.Reserved + "new_"
)

// HasStandIn reports whether a change adds a permission that the schema has under another name for now.
func (s Schema) HasStandIn(change Change) bool {
	if change.Action != Add || change.Kind != Permission || !s.isRelation(ref{change.Definition, change.Member}) {
		return false
	}
	return s.Member(change.Definition, storedStandIn+change.Member) != nil ||
		s.Member(change.Definition, wantedStandIn+change.Member) != nil
}

// withStandIns returns s and wanted, each with stand-ins for its permissions that are relations in the other.
func (s Schema) withStandIns(scope Scope, wanted Schema) (Schema, Schema, error) {
	stored, err := s.makeWayFor(scope, wanted, storedStandIn)
	if err != nil {
		return Schema{}, Schema{}, err
	}
	wanted, err = wanted.makeWayFor(scope, s, wantedStandIn)
	return stored, wanted, err
}

func (s Schema) makeWayFor(scope Scope, other Schema, prefix string) (Schema, error) {
	clashes := func(r ref) bool { return s.isPermission(r) && other.isRelation(r) }
	standIns := map[string]string{}
	for _, r := range s.refs() {
		if clashes(r) {
			standIns[r.member] = prefix + r.member
		}
	}
	if len(standIns) == 0 {
		return s, nil
	}
	return s.rewritten(scope, func(d *zed.Definition) []zed.Member {
		var members []zed.Member
		for _, original := range d.Members {
			m := *original
			if m.Expression != nil {
				m.Expression = usingStandIns(m.Expression, standIns)
			}
			switch standIn := standIns[m.Name]; {
			case clashes(ref{d.Name, m.Name}):
				m.Name = standIn
			case standIn != "":
				// An arrow can lead to several types, so each that has the name gets the stand-in too.
				alias := &zed.Expression{Operator: zed.Reference, Relation: m.Name}
				members = append(members, zed.Member{Name: standIn, Expression: alias})
			}
			members = append(members, m)
		}
		return members
	})
}

func usingStandIns(e *zed.Expression, standIns map[string]string) *zed.Expression {
	renamed := withOperands(e, func(operand *zed.Expression) *zed.Expression { return usingStandIns(operand, standIns) })
	if standIn := standIns[e.Target]; standIn != "" {
		renamed.Target = standIn
	}
	if standIn := standIns[e.Relation]; standIn != "" && e.Operator == zed.Reference {
		renamed.Relation = standIn
	}
	return renamed
}
