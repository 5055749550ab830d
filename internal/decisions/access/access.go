// Package access answers who can do what. SpiceDB follows the graph, attribute
// rules have their say beside it, and an answer is fully consistent unless the question asks for less.
package access

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

const (
	maxNameLength   = 4096
	maxStoredLength = 1024
)

// Errors to match with errors.Is. Each is also those before it.
var (
	ErrInvalid = errors.New("invalid question")
	// ErrUnknown is about a type, an ID or an action that the policy cannot have.
	ErrUnknown       = fmt.Errorf("%w", ErrInvalid)
	ErrInvalidAction = fmt.Errorf("%w: invalid action", ErrUnknown)
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// Decider answers questions. It is safe for concurrent use.
type Decider struct {
	Policy  *policy.Policy
	Rules   *abac.Rules
	SpiceDB *spicedb.Client
	// Claimed may list the definitions of earlier policies, on which SpiceDB can still have tuples.
	Claimed []string
	// Ledger is called only if attribute rules need it, so that other checks work without NATS.
	Ledger func(context.Context) (Ledger, error)
	// Lists is needed only for pages.
	Lists *Lists
}

// Ledger is what is stored beside the tuples.
type Ledger interface {
	Details(ctx context.Context, ids ...string) ([]engine.Details, error)
	// EachRecord passes on every resource's record.
	EachRecord(ctx context.Context, each func(id string, stored []byte) error) error
}

// LedgerOf adapts a function that opens a ledger.
func LedgerOf[L Ledger](open func(context.Context) (L, error)) func(context.Context) (Ledger, error) {
	return func(ctx context.Context) (Ledger, error) { return open(ctx) }
}

// Question is what is asked. A lookup leaves out what it looks for.
type Question struct {
	Subject, Action, Resource string
	// Literal says that a subject is always one ID: Subject never names a set, and an answer has no wildcard.
	Literal bool
	// With gives specifiers, or under a .zed schema a caveat's parameters, as Attrs.Context does too. A key that is left out is "*", except in HowCan.
	With  map[string]string
	Attrs Attrs
	// Claims are the subject's attributes from its token.
	Claims abac.Attributes
	// Trusted lets Attrs override what is stored, describe the actor and set the time.
	Trusted bool
	// Vouched lets Attrs describe the actor, and repeat what is stored.
	Vouched bool
	// ActionAttrs add to those that the action's service defines.
	ActionAttrs abac.Attributes
	Freshness
}

// Freshness is how new the graph must be. The zero value is fully consistent.
type Freshness struct {
	// Since is a ZedToken.
	Since  string
	Cached bool
}

// ParseFreshness reads a consistency, which may be empty, and a ZedToken, which may be too.
func ParseFreshness(consistency, token string) (Freshness, error) {
	const longestToken = 1024
	switch _, err := base64.StdEncoding.DecodeString(token); {
	case consistency != "" && consistency != "full" && consistency != "cached":
		return Freshness{}, invalid("the consistency must be full or cached, not %s", text.Quote(consistency))
	case err != nil || len(token) > longestToken:
		return Freshness{}, invalid("%s is not a ZedToken", text.Quote(token))
	case consistency == "full":
		return Freshness{}, nil
	}
	return Freshness{token, consistency == "cached"}, nil
}

// WithContext gives a question one object of context: for caveats and attribute rules, and where a key is a specifier's, for that.
func (d *Decider) WithContext(q Question, context abac.Attributes) Question {
	q.Attrs.Context, q.With = context, map[string]string{}
	for _, key := range d.Policy.SpecifierKeys() {
		if value := rawjson.Text(context[key]); value != "" {
			q.With[key] = value
		}
	}
	return q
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

// resolved is a question that has been checked against the policy. Its IDs are as relsync holds them.
type resolved struct {
	Question
	// The types are nil for names that only a service's rules know, and for what a lookup looks for.
	subjectType, resourceType *policy.Type
	// subjectRelation makes the subject a set, as a group always is.
	subjectRelation string
	// asked gives each specifier's value with its ancestors, and context the parameters of a .zed schema's caveats.
	asked   map[string][]string
	context *structpb.Struct
	// isAction says that SpiceDB can be asked about the action on the resource.
	isAction bool
	// extent, if set, leaves out the tuples that end before it does.
	extent *Extent
}

func (q resolved) query() spicedb.Query {
	query := spicedb.Query{Permission: q.Action, SubjectRelation: q.subjectRelation, Asked: q.asked, Context: q.context, Since: spicedb.Revision(q.Since), Cached: q.Cached}
	if q.subjectType != nil {
		query.Subject = q.subject()
	}
	if q.resourceType != nil {
		query.Resource = q.resource()
	}
	return query
}

func (q resolved) subject() tuple.Object {
	return tuple.Object{Type: q.subjectType.Name, ID: q.Subject}
}

func (q resolved) resource() tuple.Object {
	return tuple.Object{Type: q.resourceType.Name, ID: q.Resource}
}

// covers reports whether a grant's specifiers cover those that are asked.
func (q resolved) covers(grant tuple.Condition) bool {
	for key, value := range grant.Specifiers.Map() {
		if !slices.Contains(q.asked[key], value) {
			return false
		}
	}
	return !grant.HasCaveat()
}

func (d *Decider) typesWith(action string) []*policy.Type {
	return d.Policy.TypesWhere(func(t *policy.Type) bool { return d.Policy.HasAction(t, action) })
}

// ServiceOnly reports whether only attribute rules know an action, so that its subject and resource may be any text.
func (d *Decider) ServiceOnly(action string) bool {
	return d.Rules.Lists(action) && len(d.typesWith(action)) == 0
}

// parts says which IDs a question must have.
type parts struct{ subject, resource bool }

// resolve checks a question against the policy.
func (d *Decider) resolve(question Question, need parts) (resolved, error) {
	q := resolved{Question: question}
	given, err := d.Policy.ReadContext(q.With, q.Attrs.Context)
	if err != nil {
		return q, invalid("%v", err)
	}
	q.asked = given.Specifiers
	q.context = given.Parameters

	serviceOnly := d.ServiceOnly(q.Action)
	mayBeUnknown := func(written string) bool {
		return serviceOnly && written != "" && len(written) <= maxNameLength
	}
	if need.subject {
		q.Subject, q.subjectType, q.subjectRelation, err = d.parseSubject(question)
		if err != nil && !mayBeUnknown(question.Subject) {
			return q, fmt.Errorf("%w: subject: %w", ErrUnknown, err)
		}
	}
	if need.resource {
		q.Resource, q.resourceType, err = d.Policy.ParseID(question.Resource)
		if err != nil && !mayBeUnknown(question.Resource) {
			return q, fmt.Errorf("%w: resource: %w", ErrUnknown, err)
		}
	}

	q.isAction = d.Policy.HasAction(q.resourceType, q.Action)
	if q.isAction || serviceOnly {
		return q, nil
	}
	// A lookup of resources needs only that some type has the action.
	if !need.resource && len(d.typesWith(q.Action)) > 0 {
		return q, nil
	}
	return q, d.invalidAction(q)
}

// parseSubject reads a question's subject. A group stands for its members.
func (d *Decider) parseSubject(q Question) (id string, t *policy.Type, relation string, err error) {
	if q.Literal {
		id, t, err = d.parseLiteralSubject(q.Subject)
	} else {
		id, t, relation, err = d.Policy.ParseSubject(q.Subject)
	}
	if t != nil {
		relation = cmp.Or(relation, t.Members)
	}
	return id, t, relation, err
}

// parseLiteralSubject reads an ID of the policy or, failing that, a foreign subject.
func (d *Decider) parseLiteralSubject(written string) (string, *policy.Type, error) {
	id, t, err := d.Policy.ParseID(written)
	if err == nil {
		return id, t, nil
	}
	typeName, plain, _ := strings.Cut(written, ":")
	if !d.Policy.AcceptsForeignSubject(typeName, plain) {
		return id, t, err
	}
	stored := names.Escape(plain)
	if len(stored) > maxStoredLength {
		return id, t, err
	}
	return typeName + ":" + stored, d.Policy.Type(typeName), nil
}

func (d *Decider) invalidAction(q resolved) error {
	known, where := d.Rules.Actions(), ""
	for _, t := range d.Policy.Types() {
		if q.resourceType == nil || t == q.resourceType {
			known = append(known, t.Actions()...)
			for _, relation := range t.Relations {
				if d.Policy.HasAction(t, relation.Name) {
					known = append(known, relation.Name)
				}
			}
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
	if q.isAction {
		granted, err = d.granted(ctx, q)
	}
	if err := cmp.Or(rules.Wait(), err); err != nil {
		return Decision{}, asked(err)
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
		return d.ask(ctx, q).Check(ctx, q.query())
	}
	found, err := d.search(ctx, q)
	return found.covering(q) != nil, err
}

// ask returns SpiceDB, for a call that its cache could answer.
func (d *Decider) ask(ctx context.Context, q resolved) *spicedb.Client {
	isFullyConsistent := q.Freshness == Freshness{}
	if isFullyConsistent && d.Policy.TuplesCanExpire() {
		d.SpiceDB.Tick(ctx)
	}
	return d.SpiceDB
}

// asked blames the question for a context that a caveat cannot use, and for a token.
func asked(err error) error {
	if problem := spicedb.ContextProblem(err); problem != "" {
		return invalid("context: %s", problem)
	}
	if spicedb.RevisionProblem(err) {
		return invalid("SpiceDB cannot use the ZedToken or the page token: it is not one of its own, or is too old")
	}
	return err
}
