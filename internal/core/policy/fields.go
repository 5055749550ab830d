package policy

import (
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// mapFields decides which event field sets which relation. A declared field
// beats one derived from the relation's name, which beats one that adds a type.
func (c *compiler) mapFields() {
	for _, t := range c.policy.Types() {
		t.fields = map[string]*Relation{}
		var derived []*Relation
		for _, relation := range t.Relations {
			if !relation.Managed && !c.mapDeclaredFields(t, relation) {
				derived = append(derived, relation)
			}
		}
		derive := func(stem string, relation *Relation) {
			for _, field := range []string{text.Fold(stem + "id"), text.Fold(stem + "ids")} {
				if t.fields[field] == nil {
					t.fields[field] = relation
				}
			}
		}
		for _, relation := range derived {
			derive(relation.Name, relation)
			t.fieldNames = append(t.fieldNames, relation.Name+"_id", relation.Name+"_ids")
		}
		for _, relation := range derived {
			for _, target := range relation.Targets {
				derive(relation.Name+target.Type, relation)
			}
		}
	}
}

func (c *compiler) mapDeclaredFields(t *Type, relation *Relation) (declared bool) {
	for _, decl := range c.decls[t.Name].relations {
		if decl.name.text != relation.Name {
			continue
		}
		for _, field := range decl.fields {
			declared = true
			if strings.Contains(field.text, ".") {
				c.warnf(field.at, "field %s is read as one key, and does not reach into nested JSON; for that, use a mapping with change", text.Quote(field.text))
			}
			key := text.Fold(field.text)
			if other := t.fields[key]; other != nil && other != relation {
				c.errorf(field.at, "field %s already sets relation %q of %s", text.Quote(field.text), other.Name, t.Name)
			} else if key == "" {
				c.errorf(field.at, "the field has no name")
			}
			t.fields[key], t.fieldNames = relation, append(t.fieldNames, field.text)
		}
	}
	return declared
}
