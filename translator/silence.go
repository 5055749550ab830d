package translator

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// checkSaysEnough rejects an event that would pass for applied while its meaning went unheard.
func (p *Plan) checkSaysEnough() {
	event := p.event
	if event.DataRef != "" {
		p.blind = true
		p.fail(reject(Incomplete, "its data is behind dataref, which relsync does not fetch; %s", p.fieldsRead()))
		return
	}
	if p.replaces() {
		return
	}
	switch misspelt := p.misspeltField(); {
	case !p.namesAnything():
		p.blind = true
		p.silent(reject(Incomplete, "it names nothing to %s; %s", event.Verb, p.fieldsRead()))
	case misspelt != "" && event.Verb == wire.Remove:
		p.blind = true
		p.silent(reject(Incomplete, "field %s removes nothing; %s", text.Quote(misspelt), p.fieldsRead()))
	}
}

// silent is fail, except that a remap has no need to report an add whose field the policy has retired.
func (p *Plan) silent(err error) {
	misshapen := p.misshapen
	if p.fail(err); p.event.Verb == wire.Add {
		p.misshapen = misshapen
	}
}

// namesAnything counts an empty list, which is how a producer says that there is nothing.
func (p *Plan) namesAnything() bool {
	if p.verdict != nil && !p.unread && p.verdict.Reason != InvalidField || p.event.Relations != nil ||
		slices.ContainsFunc(p.changes, func(c change) bool { return len(c.values) > 0 }) {
		return true
	}
	for field, value := range p.event.Fields {
		if p.reads(field) && strings.Join(strings.Fields(string(value)), "") == "[]" {
			return true
		}
	}
	return false
}

func (p *Plan) reads(field string) bool {
	if p.kind.Kind != policy.Resource {
		if slot := roleSlot(p.kind, field); slot != "" {
			return !isSingle(p.kind, slot)
		}
	}
	return p.kind.RelationFor(field) != nil || text.Index(p.kind.Attributes, field) >= 0
}

// misspeltField returns a field that is not read, and would be in the singular or the plural.
func (p *Plan) misspeltField() string {
	for _, field := range slices.Sorted(maps.Keys(p.event.Fields)) {
		if !p.reads(field) && text.Fold(field) != "action" && (p.reads(field+"s") || p.reads(strings.TrimSuffix(field, "s"))) {
			return field
		}
	}
	return ""
}

func (p *Plan) fieldsRead() string {
	fields := slices.Concat(p.kind.Fields(), p.kind.Attributes)
	if p.kind.Kind == policy.RoleV1 || p.kind.Kind == policy.RoleV2 {
		fields = append(fields, "actions")
	}
	if !p.replaces() {
		fields = slices.DeleteFunc(fields, func(field string) bool { return !p.reads(field) })
	}
	if len(fields) == 0 {
		return "a " + p.kind.Name + " reads no field"
	}
	return "a " + p.kind.Name + " reads " + strings.Join(sortedSet(fields), ", ")
}

// nearMisses describes the fields that are not read, and look as if they were meant to be.
func (p *Plan) nearMisses() (warnings []string) {
	read := p.kind.Fields()
	for _, field := range slices.Sorted(maps.Keys(p.event.Fields)) {
		if p.reads(field) || p.kind.Kind != policy.Resource && roleSlot(p.kind, field) != "" || text.Fold(field) == "id" {
			continue
		}
		stem, value := strings.TrimSuffix(field, "s"), p.event.Fields[field]
		ending := map[bool]string{false: "_id", true: "_ids"}[bytes.HasPrefix(value, []byte("["))]
		candidates := []string{field + ending, stem + ending, field + "s", stem}
		if i := slices.IndexFunc(candidates, p.reads); i >= 0 && bytes.HasPrefix(value, []byte("{")) {
			warnings = append(warnings, fmt.Sprintf("field %s is not read, and %s is; nested JSON needs a mapping", text.Quote(field), text.Quote(candidates[i])))
		} else if i >= 0 {
			warnings = append(warnings, fmt.Sprintf("field %s is not read, and %s is", text.Quote(field), text.Quote(candidates[i])))
		} else if hint := text.Hint(field, read); hint != "" {
			warnings = append(warnings, fmt.Sprintf("field %s is not read%s", text.Quote(field), hint))
		}
	}
	return warnings
}
