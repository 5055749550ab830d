package policylog

import (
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

func formOf(typeName, relation string, subject tuple.SubjectType) Form {
	return Form{
		Type:            typeName,
		Relation:        relation,
		Subject:         subject.Type,
		SubjectRelation: subject.Relation,
		Wildcard:        subject.Wildcard,
		Caveat:          subject.Caveat,
		Expires:         subject.Expires,
	}
}

// Forms returns the forms that a policy can hold.
func Forms(p *policy.Policy) []Form {
	var forms []Form
	for _, resourceType := range p.Types() {
		for _, relation := range resourceType.Relations {
			for _, subject := range relation.Subjects() {
				forms = append(forms, formOf(resourceType.Name, relation.Name, subject))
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
	skip := Set(drop)
	var kept []Form
	for _, form := range forms {
		if !skip[form] {
			kept = append(kept, form)
			skip[form] = true
		}
	}
	return kept
}
