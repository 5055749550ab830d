package policy

import (
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// HasAction reports whether a question may ask about an action on a type, which may be nil.
// Every permission is an action. In a .zed schema, so is every relation.
func (p *Policy) HasAction(t *Type, action string) bool {
	return t != nil && p.dialect.hasAction(t, action)
}

// Expression returns the definition of a permission that a type has.
func (p *Policy) Expression(t *Type, permission string) *zed.Expression {
	return p.dialect.expression(t, permission)
}

// LeadsToBindings reports whether the subjects of the relations with this name are role bindings.
func (p *Policy) LeadsToBindings(relation string) bool { return p.dialect.leadsToBindings(relation) }

// TuplesCanExpire reports whether the schema allows any tuple to have an expiry.
func (p *Policy) TuplesCanExpire() bool { return p.dialect.tuplesCanExpire() }

// AcceptsForeignSubject reports whether a question may name a subject by its type and some text
// that is no ID of the policy. No event can name such a subject, but other writers and attribute
// rules can.
func (p *Policy) AcceptsForeignSubject(typeName, plain string) bool {
	return p.Type(typeName) != nil && plain != "" && p.dialect.acceptsForeignSubjects()
}

// StandsForItsObject reports whether a subject with this relation, which may be empty, has the
// access of a tuple that names it with no relation. A group of resourceTypes always stands for its
// members, but in a .zed schema team:a and team:a#member are different subjects.
func (p *Policy) StandsForItsObject(subjectRelation string) bool {
	return p.dialect.standsForItsObject(subjectRelation)
}

// LikelyHolders returns the types among which to look for those who may do an action, if the
// question names no type. The resource's type may be nil.
func (p *Policy) LikelyHolders(resource *Type, action string) []*Type {
	return p.dialect.likelyHolders(resource, action)
}

// SubjectFilter is a question's choice of the subjects to look for, such as user or team#member.
// It has been read but not checked.
type SubjectFilter struct {
	Type     string
	Relation string
	// Allowed has the types that may be chosen.
	Allowed []*Type
	// Requirement says what they have in common. It ends the sentence "x is not a type that".
	Requirement string
}

// ParseSubjectFilter reads a question's choice of the subjects to look for.
func (p *Policy) ParseSubjectFilter(written string) SubjectFilter {
	return p.dialect.parseSubjectFilter(written)
}

// CaveatStatus says whether a tuple's caveat lets the tuple count for a question.
type CaveatStatus int

// The statuses of a caveat.
const (
	// CaveatUnknown means that another writer defined the caveat, so the policy cannot evaluate it.
	CaveatUnknown CaveatStatus = iota
	CaveatHolds
	CaveatFails
	// CaveatUndecided means that the answer depends on something that is missing.
	CaveatUndecided
)

// EvaluateCaveat evaluates a tuple's caveat with a question's parameters. If the caveat is
// undecided, it also says what is missing.
func (p *Policy) EvaluateCaveat(caveat tuple.Caveat, asked *structpb.Struct) (status CaveatStatus, missing string) {
	return p.dialect.evaluateCaveat(caveat, asked)
}
