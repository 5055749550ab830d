package abac

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// loader compiles documents into Rules.
type loader struct {
	reader
	rules    *Rules
	services map[string]*service
	declared map[string]node
	// read and set hold where each attribute first appears, for warnings.
	read, set [entities]map[string]node
	// partial says that a file was unreadable, so an unknown service may be defined there.
	partial bool
}

type document struct {
	Document
	node
}

// Load compiles the policy's rule files. Claims are the token claims that become
// actor attributes. If the rules are invalid, the error is policy.Problems.
func Load(p *policy.Policy, claims []string) (*Rules, error) {
	l := newLoader()
	supplied := [entities][]string{actorEntity: slices.Clone(claims), resourceEntity: {LRN}, contextEntity: {Now}}
	for _, t := range p.Types() {
		supplied[resourceEntity] = append(supplied[resourceEntity], t.Attributes...)
		if t.Principal || t.Members != "" {
			supplied[actorEntity] = append(supplied[actorEntity], t.Attributes...)
		}
	}
	return l.compile(l.readFiles(p.Sources()), supplied)
}

// Check returns the errors in rule files whose policy could not be loaded.
func Check(found []policy.File) policy.Problems {
	var files source.Files
	for _, f := range found {
		files = append(files, source.File{Path: f.Path, Project: f.Project, Rules: true})
	}
	files.Read()
	l := newLoader()
	_, _ = l.compile(l.readFiles(files), [entities][]string{})
	return slices.DeleteFunc(l.problems, func(p policy.Problem) bool { return p.Warning })
}

func (l *loader) readFiles(files source.Files) (documents []document) {
	for _, f := range files {
		switch {
		case !f.Rules:
		case f.Error != "":
			l.problems = append(l.problems, policy.Problem{File: f.Shown(), Message: f.Error})
			l.failed, l.partial = true, true
		default:
			documents = append(documents, l.split(&file{policy.File{Path: f.Shown(), Project: f.Project}, f.Data})...)
		}
	}
	return documents
}

func newLoader() *loader {
	l := &loader{rules: &Rules{actions: map[string]*action{}, Documents: []Document{}}, services: map[string]*service{}, declared: map[string]node{}}
	for e := range entities {
		l.rules.names[e], l.read[e], l.set[e] = symbols{}, map[string]node{}, map[string]node{}
	}
	return l
}

// split finds a file's documents, and reads the type and name of each.
func (l *loader) split(f *file) (documents []document) {
	if offset := text.InvalidAt(f.data); offset >= 0 {
		l.errorf(node{file: f, offset: offset}, "the file is not UTF-8 or UTF-16; save it as UTF-8")
		l.partial = true
		return nil
	}
	if len(bytes.TrimSpace(f.data)) == 0 {
		l.errorf(node{file: f}, "the file is empty, so its deny rules may have been lost; write [] if it has none")
	}
	types := []string{ServiceDefinition, ResourcePolicy, ActorPolicy, AccessPolicy}
	err := text.EachJSON(f.data, func(line, offset int, value []byte) {
		d := document{Document{Project: f.Project, File: f.Path, Line: line}, node{f, value, offset}}
		if !d.startsWith('{') {
			l.errorf(d.node, "a document must be an object")
			return
		}
		typeAt := d.node
		for _, m := range d.members() {
			if strings.EqualFold(m.key, "type") {
				d.Type, typeAt = l.name(m.node, "type"), m.node
			} else if strings.EqualFold(m.key, "name") {
				d.Name = l.name(m.node, "name")
			}
		}
		i := slices.IndexFunc(types, func(name string) bool { return strings.EqualFold(name, d.Type) })
		if i < 0 {
			l.errorf(typeAt, "type must be one of %s%s", strings.Join(types, ", "), text.Hint(d.Type, types))
			return
		}
		d.Type = types[i]
		documents = append(documents, d)
	})
	if syntax, ok := errors.AsType[*text.SyntaxError](err); ok {
		l.errorf(node{file: f, offset: syntax.Offset}, "invalid JSON: %s", syntax.Message)
		l.partial = true
	}
	return documents
}

func (l *loader) compile(documents []document, supplied [entities][]string) (*Rules, error) {
	slices.SortStableFunc(documents, func(a, b document) int {
		return cmp.Or(cmp.Compare(a.Project, b.Project), cmp.Compare(a.Type, b.Type), cmp.Compare(a.Name, b.Name))
	})
	for i := range documents {
		if d := &documents[i]; d.Type == ServiceDefinition {
			l.serviceDefinition(d)
		}
	}
	for i := range documents {
		d := &documents[i]
		l.unique(d.Type+" "+text.Quote(d.fullName()), d.node)
		switch d.Type {
		case ActorPolicy:
			l.rules.actors = append(l.rules.actors, l.labellers(d, l.body(d, "actors")["actors"], actorEntity)...)
		case ResourcePolicy:
			body := l.body(d, "service", "resources")
			s := l.service(d, body["service"])
			s.resources = append(s.resources, l.labellers(d, body["resources"], resourceEntity)...)
		case AccessPolicy:
			l.accessPolicy(d)
		}
		l.rules.Documents = append(l.rules.Documents, d.Document)
	}
	if !l.partial {
		l.warnOfLooseAttributes(supplied)
	}
	slices.SortStableFunc(l.problems, func(a, b policy.Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	if l.failed {
		return nil, l.problems
	}
	l.rules.Warnings = l.problems
	return l.rules, nil
}

func (d *document) fullName() string {
	if d.Project == "" {
		return d.Name
	}
	return d.Project + "/" + d.Name
}

func (l *loader) unique(what string, at node) {
	if first, taken := l.declared[what]; taken {
		line, column := first.position()
		l.errorf(at, "duplicate %s: it is already at %s:%d:%d", what, first.Path, line, column)
		return
	}
	l.declared[what] = at
}

func (l *loader) body(d *document, keys ...string) map[string]node {
	return l.object(d.node, "this "+d.Type, append(keys, "name", "type", "schema?", "description?")...)
}

func (l *loader) service(d *document, name node) *service {
	d.Service = l.name(name, "service")
	if s := l.services[d.Service]; s != nil {
		return s
	}
	if d.Service != "" && !l.partial {
		l.errorf(name, "no ServiceDefinition defines service %s%s", text.Quote(d.Service), text.Hint(d.Service, slices.Collect(maps.Keys(l.services))))
	}
	return &service{}
}

func (l *loader) serviceDefinition(d *document) {
	body, s := l.body(d, "service", "actions"), &service{}
	d.Service = l.name(body["service"], "service")
	l.unique("service "+text.Quote(d.Service), body["service"])
	l.services[d.Service] = s
	for _, item := range l.list(body["actions"], "actions") {
		fields := l.object(item, "an action", "name", "attrs?", "description?")
		name, a := l.name(fields["name"], "name"), &action{s, Attributes{}}
		l.unique("action "+text.Quote(name), fields["name"])
		for _, m := range l.literals(fields["attrs"], "attrs", actionEntity) {
			a.values[m.key] = m.raw
		}
		l.rules.actions[name] = a
	}
}

// literals reads an object of attribute values, and notes that they are set.
func (l *loader) literals(n node, what string, of entity) []member {
	if !n.startsWith('{') {
		if !n.isNull() {
			l.errorf(n, "%s must be an object of attributes", what)
		}
		return nil
	}
	members, seen := n.members(), map[string]bool{}
	for _, m := range members {
		if k := parseValue(m.raw).kind; k == unusable || k == missing {
			l.errorf(m.node, "attribute %s must be a string, a number, a boolean or a list of strings", text.Quote(m.key))
		} else if seen[m.key] {
			l.errorf(m.node, "attribute %s appears twice", text.Quote(m.key))
		}
		seen[m.key] = true
		l.symbol(of, m.key, m.node, l.set[of])
	}
	return members
}

func (l *loader) symbol(of entity, name string, at node, uses map[string]node) int {
	if _, noted := uses[name]; !noted {
		uses[name] = at
	}
	if _, numbered := l.rules.names[of][name]; !numbered {
		l.rules.names[of][name] = len(l.rules.names[of])
	}
	return l.rules.names[of][name]
}

func (l *loader) labellers(d *document, n node, of entity) (labellers []labeller) {
	for _, item := range l.list(n, of.String()+"s") {
		fields := l.object(item, "a selector", "select", "statements", "description?")
		entry := labeller{policy: d.fullName(), selects: l.topCondition(fields["select"], d.Type).test}
		for _, s := range l.list(fields["statements"], "statements") {
			verbs := l.object(s, "a statement", "add?", "assign?")
			for _, verb := range []string{"add", "assign"} {
				for _, m := range l.literals(verbs[verb], verb, of) {
					v := parseValue(m.raw)
					if verb == "add" && (v.kind == booleanKind || v.kind == numberKind) {
						l.errorf(m.node, "add takes a string or a list of strings; use assign for %s", v.kind)
					}
					entry.statements = append(entry.statements, statement{m.key, l.rules.names[of][m.key], verb == "assign", v})
				}
			}
		}
		labellers = append(labellers, entry)
	}
	return labellers
}

func (l *loader) accessPolicy(d *document) {
	body := l.body(d, "target", "ruleselect?", "rules")
	target := l.object(body["target"], "target", "service", "filter?")
	s, filter := l.service(d, target["service"]), l.topCondition(target["filter"], d.Type)
	if choice := l.name(body["ruleselect"], "ruleselect"); choice != "" && !strings.EqualFold(choice, "firstMatch") {
		l.errorf(body["ruleselect"], `ruleselect can only be "firstMatch"`)
	}
	p := &accessPolicy{name: d.fullName(), filter: filter.test}
	for i, item := range l.list(body["rules"], "rules") {
		fields := l.object(item, "a rule", "effect", "conditions", "description?")
		effect, when := Effect(strings.ToLower(l.name(fields["effect"], "effect"))), l.topCondition(fields["conditions"], d.Type)
		if effect != Allow && effect != Deny && effect != Abstain {
			l.errorf(fields["effect"], `effect must be "allow" or "deny"`)
		}
		if effect == Allow && filter.always && when.always && fields["conditions"].raw != nil {
			l.warnf(item, "unconditional allow: rule %d of %s lets anyone do every action of service %s, writes included", i+1, text.Quote(d.Name), text.Quote(d.Service))
		}
		s.add(rule{p, i + 1, effect, when.test}, filter, when)
		d.Rules = append(d.Rules, Rule{d.Project, d.Name, d.Service, i + 1, effect, filter.text, when.text})
	}
}

// warnOfLooseAttributes finds likely typos. A caller can supply any context, so that has none.
func (l *loader) warnOfLooseAttributes(supplied [entities][]string) {
	for _, of := range []entity{actorEntity, resourceEntity, actionEntity} {
		set, read := slices.AppendSeq(slices.Clone(supplied[of]), maps.Keys(l.set[of])), slices.Collect(maps.Keys(l.read[of]))
		for name, at := range l.read[of] {
			if !slices.Contains(set, name) && len(l.problems) < maxProblems {
				l.warnf(at, "%s attribute %s is read but never set by the policy or the config%s", of, text.Quote(name), nearest(name, set))
			}
		}
		for name, at := range l.set[of] {
			if _, isRead := l.read[of][name]; !isRead && len(l.problems) < maxProblems {
				l.warnf(at, "%s attribute %s is set but never read%s", of, text.Quote(name), nearest(name, read))
			}
		}
	}
}

// nearest names the closest candidate however far it is, as there are few.
func nearest(name string, candidates []string) string {
	if hint := text.Hint(name, candidates); hint != "" || len(candidates) == 0 {
		return hint
	}
	return "; the nearest name is " + text.Quote(text.Nearest(name, candidates))
}
