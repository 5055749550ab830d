package policy

import (
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// mapFields decides which event field sets which relation of a type. A field that the policy
// declares comes first, then one named after a relation (owner_id), and then one named after a
// relation and its target (owner_tenant_id).
func (c *compiler) mapFields(t *Type) {
	t.fields = map[string]*Relation{}
	var withoutFields []*Relation
	for _, relation := range t.Relations {
		if relation.Managed {
			continue
		}
		declared := c.typeDecls[t.Name].fieldsOf(relation.Name)
		for _, field := range declared {
			c.declareField(t, relation, field)
		}
		if len(declared) == 0 {
			withoutFields = append(withoutFields, relation)
		}
	}
	for _, relation := range withoutFields {
		t.addDefaultFields(relation.Name, relation)
		t.fieldNames = append(t.fieldNames, relation.Name+"_id", relation.Name+"_ids")
	}
	for _, relation := range withoutFields {
		for _, target := range relation.Targets {
			t.addDefaultFields(relation.Name+target.Type, relation)
		}
	}
}

// fieldsOf returns the event fields that the policy declares for a relation.
func (d *typeDecl) fieldsOf(relationName string) []word {
	var fields []word
	for _, relation := range d.relations {
		if relation.name.text == relationName {
			fields = append(fields, relation.fields...)
		}
	}
	return fields
}

func (c *compiler) declareField(t *Type, relation *Relation, field word) {
	if strings.Contains(field.text, ".") {
		c.warnf(field.at, "field %s is read as one key, and does not reach into nested JSON; for that, use a mapping with change",
			text.Quote(field.text))
	}
	key := text.Fold(field.text)
	other := t.fields[key]
	switch {
	case other != nil && other != relation:
		c.errorf(field.at, "field %s already sets relation %q of %s", text.Quote(field.text), other.Name, t.Name)
	case key == "":
		c.errorf(field.at, "the field has no name")
	}
	t.fields[key] = relation
	t.fieldNames = append(t.fieldNames, field.text)
}

// addDefaultFields gives a relation the fields stem_id and stem_ids, where no other has them.
func (t *Type) addDefaultFields(stem string, relation *Relation) {
	for _, suffix := range []string{"id", "ids"} {
		key := text.Fold(stem + suffix)
		if t.fields[key] == nil {
			t.fields[key] = relation
		}
	}
}
