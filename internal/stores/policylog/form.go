package policylog

import (
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Form is all of a tuple but its IDs: the unit in which a schema allows tuples.
type Form struct {
	Type            string `json:"type"`
	Relation        string `json:"relation"`
	Subject         string `json:"subject"`
	SubjectRelation string `json:"subject_relation,omitempty"`
	Wildcard        bool   `json:"wildcard,omitempty"`
	Caveat          string `json:"with,omitempty"`
	Expires         bool   `json:"expires,omitempty"`
}

// FormOf returns a tuple's form.
func FormOf(t tuple.Tuple) Form {
	return formOf(t.Resource.Type, t.Relation, t.SubjectType(""))
}

func formOf(kind, relation string, s tuple.SubjectType) Form {
	return Form{kind, relation, s.Type, s.Relation, s.Wildcard, s.Caveat, s.Expires}
}

// Forms returns the forms that a policy can hold.
func Forms(p *policy.Policy) (forms []Form) {
	for _, kind := range p.Types() {
		for _, relation := range kind.Relations {
			for _, subject := range relation.Subjects() {
				forms = append(forms, formOf(kind.Name, relation.Name, subject))
			}
		}
	}
	return forms
}

// Set returns some forms as a set.
func Set(forms []Form) map[Form]bool {
	set := make(map[Form]bool, len(forms))
	for _, form := range forms {
		set[form] = true
	}
	return set
}

// Without returns each of the forms once, except those to drop.
func Without(forms, drop []Form) []Form {
	seen := Set(drop)
	return slices.DeleteFunc(slices.Clone(forms), func(form Form) bool {
		known := seen[form]
		seen[form] = true
		return known
	})
}
