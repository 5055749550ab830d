package policy

import (
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// AllowsTuple reports whether the schema allows a tuple.
func (p *Policy) AllowsTuple(t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	return relation != nil && p.dialect.allowsTuple(relation, t)
}

// AllowsUnderSomeCondition is Holds for a tuple that may have lost its condition, as one that was
// removed has. A relation that requires a caveat or an expiry allows such a tuple too.
func (p *Policy) AllowsUnderSomeCondition(t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	return relation != nil && p.dialect.allowsUnderSomeCondition(relation, t)
}

// HasBans reports whether some permission subtracts, so that a new tuple can take access away.
func (p *Policy) HasBans() bool { return p.dialect.hasBans() }

// Direction says what a new tuple in a relation does to access.
func (p *Policy) Direction(typeName, relation string) zed.Direction {
	return p.dialect.direction(typeName, relation)
}
