// Package access answers who can do what. SpiceDB follows the graph, attribute
// rules have their say beside it, and every answer is fully consistent.
package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/abac"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

const maxNameLength = 4096

// Errors to match with errors.Is. ErrInvalidAction is also ErrInvalid.
var (
	ErrInvalid       = errors.New("invalid question")
	ErrInvalidAction = fmt.Errorf("%w: invalid action", ErrInvalid)
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// Decider answers questions. It is safe for concurrent use.
type Decider struct {
	Policy  *policy.Policy
	Rules   *abac.Rules
	SpiceDB *spicedb.Client
	// Ledger is called only if attribute rules need it, so that other checks work without NATS.
	Ledger func(context.Context) (*ledger.Ledger, error)
}

// Question is what is asked. A lookup leaves out what it looks for.
type Question struct {
	Subject, Action, Resource string
	// With gives specifiers. A key that is left out is "*", except in HowCan.
	With  map[string]string
	Attrs Attrs
	// Claims are the subject's attributes from its token.
	Claims abac.Attributes
	// Trusted lets Attrs override what is stored, describe the actor and set the time.
	Trusted bool
}

// ParseSpecifiers reads pairs of the form KEY=VALUE.
func ParseSpecifiers(pairs []string) (map[string]string, error) {
	specifiers := map[string]string{}
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if held, twice := specifiers[key]; !found || twice && held != value {
			return nil, invalid("specifier %s: give each key one value, as KEY=VALUE", text.Quote(pair))
		}
		specifiers[key] = value
	}
	return specifiers, nil
}

// Decision is the answer to Can.
type Decision struct {
	Allowed bool `json:"allowed"`
	// Rule is set if an attribute rule had a say.
	Rule abac.Verdict `json:"rule,omitzero"`
	// Path is set by Explain, for an action of the graph.
	Path *Node `json:"path,omitempty"`
}

// resolved is a question that has been checked against the policy.
type resolved struct {
	Question
	// The types are nil for names that only a service's rules know, and for what a lookup looks for.
	subjectType, resourceType *policy.Type
	// asked gives each specifier's value with its ancestors.
	asked map[string][]string
}

func (q resolved) subject() translator.Object {
	return translator.Object{Type: q.subjectType.Name, ID: q.Subject}
}

func (q resolved) resource() translator.Object {
	return translator.Object{Type: q.resourceType.Name, ID: q.Resource}
}

// inGraph reports whether SpiceDB has anything to say of the resource.
func (q resolved) inGraph() bool {
	return q.resourceType != nil && q.resourceType.Permission(q.Action) != nil
}

// covers reports whether a grant's specifiers cover those that are asked.
func (q resolved) covers(caveat translator.Caveat) bool {
	bound, ours := caveat.Specifiers()
	for key, value := range bound {
		ours = ours && slices.Contains(q.asked[key], value)
	}
	return ours
}

func (d *Decider) typesWith(action string) []*policy.Type {
	return slices.DeleteFunc(d.Policy.Types(), func(t *policy.Type) bool { return t.Permission(action) == nil })
}

// parts says which IDs a question must have.
type parts struct{ subject, resource bool }

func (d *Decider) resolve(question Question, need parts) (q resolved, err error) {
	q = resolved{Question: question, asked: map[string][]string{}}
	for key, value := range q.With {
		if q.asked[key], err = d.Policy.SpecifierPath(key, value); err != nil {
			return q, invalid("%v", err)
		}
	}
	if size := names.ContextSize(q.asked); size > names.MaxContext {
		return q, invalid("the specifiers, with their ancestors, take %d bytes, and SpiceDB's limit is %d; name fewer", size, names.MaxContext)
	}
	serviceOnly := d.Rules.Lists(q.Action) && len(d.typesWith(q.Action)) == 0
	typeOf := func(what, id string, needed bool) (*policy.Type, error) {
		switch t, err := d.Policy.Resolve(id); {
		case !needed || err == nil:
			return t, nil
		case serviceOnly && id != "" && len(id) <= maxNameLength:
			return nil, nil
		default:
			return nil, invalid("%s: %v", what, err)
		}
	}
	if q.subjectType, err = typeOf("subject", q.Subject, need.subject); err != nil {
		return q, err
	}
	if q.resourceType, err = typeOf("resource", q.Resource, need.resource); err != nil {
		return q, err
	}
	if !serviceOnly && !q.inGraph() && (need.resource || len(d.typesWith(q.Action)) == 0) {
		return q, d.invalidAction(q)
	}
	return q, nil
}

func (d *Decider) invalidAction(q resolved) error {
	known, where := d.Rules.Actions(), ""
	for _, t := range d.Policy.Types() {
		if q.resourceType == nil || t == q.resourceType {
			known = append(known, t.Actions()...)
		}
	}
	if q.resourceType != nil {
		where = " for a " + q.resourceType.Name
	}
	return fmt.Errorf("%w %s%s%s", ErrInvalidAction, text.Quote(q.Action), where, text.Hint(q.Action, known))
}

// Can reports whether the subject may do the action. A deny by a rule wins;
// then an allow, by a rule or by the graph.
func (d *Decider) Can(ctx context.Context, question Question) (Decision, error) {
	q, err := d.resolve(question, parts{subject: true, resource: true})
	if err != nil {
		return Decision{}, err
	}
	var decision Decision
	var granted bool
	var rules errgroup.Group
	if d.Rules.Lists(q.Action) {
		rules.Go(func() (err error) {
			decision.Rule, err = d.verdict(ctx, q)
			return err
		})
	}
	if q.inGraph() {
		granted, err = d.granted(ctx, q)
	}
	if err := cmp.Or(rules.Wait(), err); err != nil {
		return Decision{}, err
	}
	decision.Allowed = allows(decision.Rule, granted)
	return decision, nil
}

func allows(verdict abac.Verdict, granted bool) bool {
	return verdict.Effect == abac.Allow || granted && verdict.Effect != abac.Deny
}

// granted asks the graph. Roles hold user:* and no group, so for a group SpiceDB
// can only say which bindings name it, and the rest is followed here.
func (d *Decider) granted(ctx context.Context, q resolved) (bool, error) {
	if q.subjectType.Members == "" {
		return d.SpiceDB.Check(ctx, spicedb.Query{Resource: q.resource(), Permission: q.Action, Subject: q.subject(), Asked: q.asked})
	}
	found, err := d.search(ctx, q)
	return found.covering(q) != nil, err
}
