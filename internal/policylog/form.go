package policylog

import (
	"slices"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// Form is all of a tuple but its IDs: the unit in which a schema allows tuples.
type Form struct {
	Type            string `json:"type"`
	Relation        string `json:"relation"`
	Subject         string `json:"subject"`
	SubjectRelation string `json:"subject_relation,omitempty"`
	Wildcard        bool   `json:"wildcard,omitempty"`
	Caveat          bool   `json:"caveat,omitempty"`
}

// FormOf returns a tuple's form.
func FormOf(t translator.Tuple) Form {
	return Form{t.Resource.Type, t.Relation, t.Subject.Type, t.SubjectRelation, t.Subject.ID == names.Any, t.Caveat != ""}
}

// Forms returns the forms that a policy can hold.
func Forms(p *policy.Policy) (forms []Form) {
	specifiers := len(p.SpecifierKeys()) > 0
	for _, kind := range p.Types() {
		for _, relation := range kind.Relations {
			for _, target := range relation.Targets {
				form := Form{kind.Name, relation.Name, target.Type, target.Relation, target.Wildcard, false}
				if forms = append(forms, form); specifiers && relation.Name == names.Grant {
					form.Caveat = true
					forms = append(forms, form)
				}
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
