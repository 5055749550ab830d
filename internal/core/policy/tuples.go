package policy

import (
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Holds reports whether the schema has room for a tuple.
func (p *Policy) Holds(t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	return relation != nil && p.dialect.holds(relation, t)
}

// HoldsUnderSomeCondition is Holds for a tuple that may have lost its condition, as one that was
// removed has. A relation that requires a caveat or an expiry has room for such a tuple too.
func (p *Policy) HoldsUnderSomeCondition(t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	return relation != nil && p.dialect.holdsUnderSomeCondition(relation, t)
}

// HasBans reports whether some permission subtracts, so that a new tuple can take access away.
func (p *Policy) HasBans() bool { return p.dialect.hasBans() }

// Direction says what a new tuple in a relation does to access.
func (p *Policy) Direction(typeName, relation string) zed.Direction {
	return p.dialect.direction(typeName, relation)
}
