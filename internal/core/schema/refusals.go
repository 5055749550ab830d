package schema

import (
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Refusals says why a scope of s cannot be replaced by wanted, whatever tuples SpiceDB holds. Each
// comes with its cure.
func (s Schema) Refusals(scope Scope, wanted Schema) []string {
	var refusals []string
	for _, want := range wanted.Definitions {
		if have := s.Definition(want.Name); have != nil {
			refusals = append(refusals, refusalsOfDefinition(have, want)...)
		}
	}
	for _, mistake := range s.newMistakes(scope, wanted) {
		refusals = append(refusals, "the policy does not fit the other definitions in SpiceDB: "+mistake+"; change those first")
	}
	return append(refusals, s.PurgeRefusals(scope, wanted)...)
}

// RefusalsBetween is Refusals for the schema that holds the tuples of both.
func (s Schema) RefusalsBetween(scope Scope, wanted Schema) ([]string, error) {
	between, err := s.Keeping(scope, wanted, StricterPermissions)
	if err != nil {
		return nil, err
	}
	var refusals []string
	for _, mistake := range s.newMistakes(scope, between) {
		refusals = append(refusals, "no schema can hold both the old policy and the new: "+mistake+
			"; first apply a policy with only the removals, and then this one")
	}
	return refusals, nil
}

// newMistakes leaves out those that SpiceDB has accepted in s.
func (s Schema) newMistakes(scope Scope, next Schema) []string {
	mistakes := zed.Mistakes(s.Merge(scope, next))
	if len(mistakes) == 0 {
		return nil
	}
	return without(mistakes, zed.Mistakes(zed.Join(s.Definitions)))
}

func refusalsOfDefinition(have, want *zed.Definition) []string {
	if kindOf(have) != kindOf(want) {
		return []string{fmt.Sprintf("%s %s cannot become a %s; give the %[3]s another name", kindOf(have), have.Name, kindOf(want))}
	}
	if have.Caveat == nil {
		return nil
	}
	const cure = "keep the parameter as it is, or add a caveat with another name and move the tuples to that"
	var refusals []string
	for _, name := range have.Caveat.Parameters {
		before, after := have.Caveat.Types[name], want.Caveat.Types[name]
		switch {
		case after == "":
			refusals = append(refusals, fmt.Sprintf("SpiceDB never lets caveat %s lose its parameter %s; %s", have.Name, name, cure))
		case after != before:
			refusals = append(refusals, fmt.Sprintf("SpiceDB never lets parameter %s of caveat %s change from %s to %s; %s",
				name, have.Name, before, after, cure))
		}
	}
	return refusals
}

// Obstacle is a removal that SpiceDB refuses while it has tuples which the policy still allows, so
// that pruning is no cure.
type Obstacle struct {
	Definition, Relation string
	// Subject is the subject type of those tuples.
	Subject tuple.SubjectType
	Refusal string
}

// Obstacles lists those that some changes, which lead from s to wanted, could meet.
func (s Schema) Obstacles(changes []Change, wanted Schema) []Obstacle {
	var obstacles []Obstacle
	for _, r := range wanted.refs() {
		for _, subject := range wanted.member(r).Subjects {
			if refusal := s.refusalFor(changes, wanted, r, subject); refusal != "" {
				obstacles = append(obstacles, Obstacle{Definition: r.definition, Relation: r.member, Subject: subject, Refusal: refusal})
			}
		}
	}
	return obstacles
}

func (s Schema) refusalFor(changes []Change, wanted Schema, relation ref, subject tuple.SubjectType) string {
	set := ref{subject.Type, subject.Relation}
	if s.isRelation(set) && wanted.isPermission(set) {
		return fmt.Sprintf("SpiceDB does not let relation %s#%s become a permission while tuples of %s#%s have it as their subject; "+
			"give the permission another name", set.definition, set.member, relation.definition, relation.member)
	}
	// SpiceDB takes a tuple with user:* for one with user, when it looks for what a removal would orphan.
	single := subject
	single.Wildcard = false
	removal := Change{Action: Remove, Kind: Subject, Definition: relation.definition, Member: relation.member, From: single.String()}
	if subject.Wildcard && slices.Contains(changes, removal) {
		return fmt.Sprintf("SpiceDB does not let %s#%s lose %s while it has tuples with %s; keep %[3]s, or remove those tuples first",
			relation.definition, relation.member, single, subject)
	}
	return ""
}
