package translator

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

const maxLabelLength = 256

func isSingle(kind *policy.Type, slotName string) bool {
	return slotName[0] == '.' && slotName != record.Actions || kind.Kind == policy.Binding && slotName == names.Role
}

// describeMember names a subject, or else the slot.
func describeMember(kind *policy.Type, slotName, value string) string {
	if record.IsRelation(slotName) {
		return record.SubjectID(value)
	}
	return describeSlot(kind, slotName)
}

func describeSlot(kind *policy.Type, slotName string) string {
	switch {
	case slotName == record.AttachedTo && kind.Kind == policy.RoleV2:
		return names.Owner
	case slotName == record.AttachedTo:
		return "resource"
	}
	return strings.TrimLeft(record.RelationOf(slotName), "."+record.AttributePrefix)
}

// roleSlot returns the slot that a field of a role or binding fills, if it is
// not an ordinary relation.
func roleSlot(kind *policy.Type, field string) string {
	folded, relation := text.Fold(field), kind.RelationFor(field)
	switch {
	case folded == "name":
		return record.Name
	case folded == "manager":
		return record.Manager
	case folded == "specifiers":
		return record.Specifiers
	case folded == "expiresat":
		return record.Expires
	case folded == "actions" && kind.Kind != policy.Binding:
		return record.Actions
	case folded == "resourceid", folded == "resourceids", kind.Kind == policy.RoleV2 && (folded == "ownerid" || relation != nil):
		return record.AttachedTo
	case kind.Kind == policy.Binding && relation != nil && relation.Name == names.Role:
		return names.Role
	}
	return ""
}

func (t *Translator) planRoleField(p *Plan, field string, value json.RawMessage) (taken bool, err error) {
	slotName := roleSlot(p.kind, field)
	if slotName == record.Specifiers {
		return true, t.planSpecifiers(p, value)
	}
	if slotName == record.Expires {
		return true, t.planExpiry(p, value)
	}
	if t.policy.ExpiringBindings() && p.event.Verb != wire.Remove && slices.Contains([]string{"expires", "expiry", "expiration", "expireat", "expiredat"}, text.Fold(field)) {
		p.fail(reject(InvalidField, `the field is called "expires_at"; ignoring %s would make the grant last`, text.Quote(field)))
		return true, t.planExpiry(p, json.RawMessage("false"))
	}
	if text.Fold(field) == "specifier" {
		if p.kind.Kind == policy.Binding && p.replaces() {
			p.name(record.Specifiers, string(unreadableCaveat))
		}
		return true, reject(InvalidField, `the field is called "specifiers"; ignoring it would widen the grant`)
	}
	// Producers repeat these beside the subjects that they add or remove.
	if slotName == "" || isSingle(p.kind, slotName) && !p.replaces() {
		return slotName != "", nil
	}
	if slotName == names.Role {
		return false, nil
	}
	values, err := stringList(field, value)
	switch p.fail(err); {
	case slotName == record.AttachedTo:
		t.planHome(p, place{"field", field}, values)
	case slotName == record.Actions:
		t.planActions(p, values)
	case len(values) > 0 && utf8.RuneCountInString(values[0]) > maxLabelLength:
		return true, reject(TooLarge, "field %s is longer than the limit of %d characters", text.Quote(field), maxLabelLength)
	default:
		p.name(slotName, values...)
	}
	return true, nil
}

func (t *Translator) planHome(p *Plan, where place, ids []string) {
	p.name(record.AttachedTo)
	for _, id := range ids {
		switch home, err := t.resolve(where, id); {
		case p.fail(err):
		case id == p.id:
			p.fail(reject(SelfParent, "%s: %s cannot live on itself", where, id))
		case !canLiveOn(p.kind, home):
			p.fail(reject(InvalidSubject, "%s: %s is a %s, and the policy does not let a %s live on that type", where, id, home.Name, p.kind.Name))
		default:
			p.name(record.AttachedTo, subjectValue(Object{home.Name, id}, ""))
		}
	}
}

func canLiveOn(kind, home *policy.Type) bool {
	allows := func(on *policy.Type, name string, subject *policy.Type) (allowed bool) {
		if relation := on.Relation(name); relation != nil {
			_, allowed = relation.Target(subject.Name)
		}
		return allowed
	}
	switch kind.Kind {
	case policy.Binding:
		return allows(home, names.Grant, kind)
	case policy.RoleV2:
		return allows(kind, names.Owner, home)
	default:
		return home.Kind == policy.Resource || len(grantable(home)) > 0
	}
}

// grantable lists the actions that a type has a granting relation for.
func grantable(kind *policy.Type) []string {
	var actions []string
	for _, relation := range kind.Relations {
		if action, ok := strings.CutSuffix(relation.Name, names.ActionSuffix); ok {
			actions = append(actions, action)
		}
	}
	return actions
}

// planActions checks that the policy has each action. Whether a v1 role's
// resource has it is checked once that resource is known.
func (t *Translator) planActions(p *Plan, actions []string) {
	on := []*policy.Type{p.kind}
	if p.kind.Kind == policy.RoleV1 {
		on = t.policy.Types()
	}
	var known []string
	for _, kind := range on {
		known = append(known, grantable(kind)...)
	}
	c := p.name(record.Actions)
	for _, action := range actions {
		if slices.Contains(known, action) {
			c.values = append(c.values, action)
			continue
		}
		p.fail(reject(UnknownAction, "the policy has no action %s that a %s can grant%s", text.Quote(action), p.kind.Name, text.Hint(action, known)))
		if p.event.Verb == wire.Remove {
			c.retired = append(c.retired, action)
		}
	}
}

// unreadableCaveat narrows a grant to nothing: no policy can declare its key.
const unreadableCaveat Caveat = "_unreadable=_"

// planSpecifiers never drops a specifier that it cannot use, as that would widen the grant.
func (t *Translator) planSpecifiers(p *Plan, value json.RawMessage) error {
	var specifiers map[string]string
	var quoted string // change messages hold every value as a string
	if json.Unmarshal(value, &quoted) == nil {
		value = json.RawMessage(quoted)
	}
	if empty := len(value) == 0 || string(value) == "[]"; !empty && json.Unmarshal(value, &specifiers) != nil {
		p.fail(reject(InvalidField, `field "specifiers" must map each key to one value, as in {"env":"prod"}`))
		specifiers, _ = unreadableCaveat.Specifiers()
	}
	for _, key := range slices.Sorted(maps.Keys(specifiers)) {
		if _, err := t.policy.SpecifierPath(key, specifiers[key]); err != nil {
			p.fail(reject(UnknownSpecifier, "%v", err))
		}
	}
	switch caveat := CaveatFor(specifiers); {
	case caveat != "" && p.kind.Kind != policy.Binding:
		return reject(InvalidField, "only a binding can carry specifiers, and this is a %s", p.kind.Name)
	case caveat != "" && !p.replaces():
		p.sameCaveat = caveat
	case caveat != "":
		p.name(record.Specifiers, string(caveat))
	case p.replaces() && p.kind.Kind == policy.Binding:
		p.name(record.Specifiers)
	}
	return nil
}

// planExpiry never drops an expiry that it cannot use, as that would make the grant last.
func (t *Translator) planExpiry(p *Plan, value json.RawMessage) (err error) {
	var written string
	unreadable := json.Unmarshal(value, &written) != nil
	if p.event.Verb == wire.Remove || !unreadable && written == "" {
		if p.replaces() && p.kind.Kind == policy.Binding {
			p.name(record.Expires)
		}
		return nil
	}
	moment, ok := text.Time(written)
	if year := moment.UTC().Year(); !ok || year < 1970 || year > 9999 {
		moment, err = time.Unix(0, 0), reject(InvalidField, `field "expires_at" must be an RFC 3339 time, such as 2026-01-05T10:00:00Z, not %s`, text.Cut(string(value), 120))
	}
	switch expiry := zed.ExpiryText(moment.Truncate(time.Second)); {
	case p.kind.Kind != policy.Binding:
		return reject(InvalidField, "only a binding can expire, and this is a %s", p.kind.Name)
	case p.replaces():
		p.name(record.Expires, expiry)
	default:
		p.sameExpiry = expiry
	}
	if !t.policy.ExpiringBindings() {
		return reject(InvalidField, "expires_at needs expiringBindings: true in the policy; without its expiry the binding would last, so it was not applied")
	}
	return err
}
