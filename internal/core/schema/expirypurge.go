package schema

import (
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// SpiceDB keeps an expired tuple for about a day, and hides it only while its relation allows
// expiration for its subject's type. So it must be deleted before that ends. But no call lists it
// until then, and from then on checks count it too.
//
// A purge therefore goes through a schema of its own. There the relation has lost its expiration, so
// that a read finds the tuples, and no permission gains from the relation. The relation also carries
// a mark, by which the next writer of the schema knows to finish a purge that was interrupted.

// ExpiryPurge names tuples of which the expired ones must be deleted.
type ExpiryPurge struct {
	Definition  string `json:"definition"`
	Relation    string `json:"relation"`
	SubjectType string `json:"subject_type"`
}

// purgeMark is a subject type that no relation of a policy can have.
func (s Scope) purgeMark() tuple.SubjectType {
	return tuple.SubjectType{Type: s.naming.WriteType(names.Cursor)}
}

// ExpiryPurges lists what must be purged before a scope of s is replaced by next.
func (s Schema) ExpiryPurges(scope Scope, next Schema) []ExpiryPurge {
	// The list is never nil, so that its JSON is never null.
	purges := []ExpiryPurge{}
	mark := scope.purgeMark()
	for _, r := range s.refs() {
		if !scope.Includes(r.definition) {
			continue
		}
		subjects := s.member(r).Subjects
		for _, subject := range subjects {
			expires := len(s.expiring(r, subject.Type)) > 0
			stopsExpiring := expires && len(next.expiring(r, subject.Type)) == 0
			wasInterrupted := !expires && subject != mark && slices.Contains(subjects, mark)
			purge := ExpiryPurge{Definition: r.definition, Relation: r.member, SubjectType: subject.Type}
			if (stopsExpiring || wasInterrupted) && !slices.Contains(purges, purge) {
				purges = append(purges, purge)
			}
		}
	}
	return purges
}

// CountsExpired reports whether the schema has a purge's tuples with no expiration, so that expired ones count.
func (s Schema) CountsExpired(purge ExpiryPurge) bool {
	r := ref{purge.Definition, purge.Relation}
	relation := s.member(r)
	isOfType := func(subject tuple.SubjectType) bool { return subject.Type == purge.SubjectType }
	return relation != nil && slices.ContainsFunc(relation.Subjects, isOfType) && len(s.expiring(r, purge.SubjectType)) == 0
}

// expiring returns the subjects of one type that a relation allows with expiration.
func (s Schema) expiring(relation ref, subjectType string) []tuple.SubjectType {
	m := s.member(relation)
	if m == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(m.Subjects), func(subject tuple.SubjectType) bool {
		return !subject.Expires || subject.Type != subjectType
	})
}

// DuringPurges returns the text of the whole schema under which the purges find their tuples.
func (s Schema) DuringPurges(scope Scope, purges []ExpiryPurge) (string, error) {
	m := s.newMask(purges)
	masked, err := s.rewritten(scope, func(d *zed.Definition) []zed.Member {
		var members []zed.Member
		for _, original := range d.Members {
			member := *original
			if member.Expression != nil {
				member.Expression = m.lowered(d.Name, member.Expression)
			}
			if m.purged[ref{d.Name, member.Name}] {
				member.Subjects = append(withoutExpiration(d.Name, original, purges), scope.purgeMark())
			}
			members = append(members, member)
		}
		return members
	})
	if err != nil {
		return "", err
	}
	text := zed.Join(masked.Definitions)
	if s.Definition(scope.purgeMark().Type) == nil {
		text += "\n" + names.Definitions(scope.naming.Namespace())
	}
	return text, nil
}

func withoutExpiration(definition string, relation *zed.Member, purges []ExpiryPurge) []tuple.SubjectType {
	subjects := slices.Clone(relation.Subjects)
	for i, subject := range subjects {
		if slices.Contains(purges, ExpiryPurge{Definition: definition, Relation: relation.Name, SubjectType: subject.Type}) {
			subjects[i].Expires = false
		}
	}
	return subjects
}

// PurgeRefusals lists the reasons why next would let expired tuples count again in spite of a purge.
func (s Schema) PurgeRefusals(scope Scope, next Schema) []string {
	var refusals []string
	m := s.newMask(s.ExpiryPurges(scope, next))
	for _, r := range s.refs() {
		if !scope.Includes(r.definition) {
			if m.unsure[r] && s.isPermission(r) {
				refusals = append(refusals, fmt.Sprintf("permission %s#%s is not the policy's, and would count the expired "+
					"tuples of a relation that loses its expiration; keep the expiration, or change that permission first",
					r.definition, r.member))
			}
			continue
		}
		for _, subject := range s.member(r).Subjects {
			if subject.Expires && countsUnseen(subject, next.expiring(r, subject.Type)) {
				refusals = append(refusals, fmt.Sprintf("%s#%s cannot lose %s while other subjects of that type expire, "+
					"because SpiceDB would count its expired tuples and not show them; keep it, or end the expiration of all",
					r.definition, r.member, subject))
			}
		}
	}
	return refusals
}

// countsUnseen reports whether reads would hide a subject's expired tuples, and checks would not.
// Reads go by the subject's type alone, and checks also tell objects from sets such as team#member.
func countsUnseen(subject tuple.SubjectType, stillExpiring []tuple.SubjectType) bool {
	isSameSort := func(other tuple.SubjectType) bool { return (other.Relation == "") == (subject.Relation == "") }
	return len(stillExpiring) > 0 && !slices.ContainsFunc(stillExpiring, isSameSort)
}

// mask rewrites permissions so that they allow no more for the expired tuples of some relations.
type mask struct {
	schema Schema
	purged map[ref]bool
	// unsure has the purged relations and all that depends on them.
	unsure map[ref]bool
}

func (s Schema) newMask(purges []ExpiryPurge) mask {
	m := mask{schema: s, purged: map[ref]bool{}, unsure: map[ref]bool{}}
	for _, purge := range purges {
		m.purged[ref{purge.Definition, purge.Relation}] = true
		m.unsure[ref{purge.Definition, purge.Relation}] = true
	}
	for known := 0; known < len(m.unsure); {
		known = len(m.unsure)
		for _, r := range s.refs() {
			if m.namesUnsure(r) {
				m.unsure[r] = true
			}
		}
	}
	return m
}

func (m mask) namesUnsure(r ref) bool {
	found := slices.ContainsFunc(m.schema.dependencies(r), func(d dependency) bool { return m.unsure[d.ref] })
	if expression := m.schema.member(r).Expression; expression != nil {
		expression.Leaves(func(leaf *zed.Expression, _ bool) { found = found || m.isUnsure(r.definition, leaf) })
	}
	return found
}

func (m mask) isUnsure(definition string, leaf *zed.Expression) bool {
	isUnsure := func(r ref) bool { return m.unsure[r] }
	return m.purged[ref{definition, leaf.Relation}] || slices.ContainsFunc(m.schema.namedBy(definition, leaf), isUnsure)
}

// lowered returns e with nil in place of each part that an expired tuple could make true.
func (m mask) lowered(definition string, e *zed.Expression) *zed.Expression {
	nobody := &zed.Expression{Operator: zed.Nil}
	lower := func(operand *zed.Expression) *zed.Expression { return m.lowered(definition, operand) }
	switch {
	case e.Operator == zed.Exclusion:
		subtracted := e.Operands[1:]
		if slices.ContainsFunc(subtracted, func(part *zed.Expression) bool { return m.mayShrink(definition, part) }) {
			return nobody
		}
		return &zed.Expression{Operator: zed.Exclusion, Operands: append([]*zed.Expression{lower(e.Operands[0])}, subtracted...)}
	case len(e.Operands) > 0:
		return withOperands(e, lower)
	case e.Operator == zed.Reference && m.schema.isPermission(ref{definition, e.Relation}):
		// That permission is lowered itself.
		return e
	case m.isUnsure(definition, e):
		return nobody
	}
	return e
}

// mayShrink reports whether an expression may hold for fewer during the purge. A purged relation of
// its own only grows, but one that leads to a lowered permission may not.
func (m mask) mayShrink(definition string, e *zed.Expression) bool {
	found := false
	e.Leaves(func(leaf *zed.Expression, subtracted bool) {
		named := ref{definition, leaf.Relation}
		onlyGrows := leaf.Operator == zed.Reference && m.purged[named] && !m.namesUnsure(named)
		if m.isUnsure(definition, leaf) && (subtracted || !onlyGrows) {
			found = true
		}
	})
	return found
}
