// Package abac compiles and evaluates attribute rules: the JSON documents in the
// policy folder. It does no I/O after loading, and reads no clock. The language
// is described in docs/attributes.md.
package abac

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
)

// Rules is every document, compiled. It is safe for concurrent use.
type Rules struct {
	// Documents is sorted by project, type and name.
	Documents []Document
	Warnings  policy.Problems

	actions map[string]*action
	actors  []labeller
	names   [entities]symbols
}

// The types of document.
const (
	ServiceDefinition = "ServiceDefinition"
	ResourcePolicy    = "ResourcePolicy"
	ActorPolicy       = "ActorPolicy"
	AccessPolicy      = "AccessPolicy"
)

// Document describes one document.
type Document struct {
	Project string `json:"project"`
	Type    string `json:"type"`
	Name    string `json:"name"`
	// Service is empty for an ActorPolicy, which holds for every service.
	Service string `json:"service"`
	File    string `json:"file"`
	Line    int    `json:"line"`
	Rules   []Rule `json:"-"`
}

// Rule describes one rule of an AccessPolicy. Numbers count from 1.
type Rule struct {
	Project string `json:"project"`
	Policy  string `json:"policy"`
	Service string `json:"service"`
	Number  int    `json:"rule"`
	Effect  Effect `json:"effect"`
	// Filter and Conditions are written out for people.
	Filter     string `json:"filter"`
	Conditions string `json:"conditions"`
}

// Effect is what the rules say.
type Effect string

// The effects. Where the rules abstain, the graph decides.
const (
	Abstain Effect = ""
	Allow   Effect = "allow"
	Deny    Effect = "deny"
)

// Verdict is the rules' answer, with the document and rule that gave it.
type Verdict struct {
	Effect Effect `json:"effect"`
	Policy string `json:"policy"`
	Rule   int    `json:"rule,omitempty"`
	// Reason is set if the deny comes from an attribute that could not be used.
	Reason string `json:"reason,omitempty"`
}

func (v Verdict) String() string {
	where := "policy " + v.Policy
	if v.Rule > 0 {
		where += fmt.Sprintf(", rule %d", v.Rule)
	}
	if v.Reason != "" {
		return fmt.Sprintf("%s: %s, because %s", where, v.Effect, v.Reason)
	}
	return fmt.Sprintf("%s: %s", where, v.Effect)
}

// Request is one question.
type Request struct {
	Subject, Action, Resource string
	Now                       time.Time
	Actor, Context            Attributes
	// ActionAttrs yield to those that the service defines.
	ActionAttrs Attributes
	// Initial is the resource's state, and nil if it has none, as before a create.
	// Ending is laid over it.
	Initial, Ending Attributes
}

type action struct {
	service *service
	values  Attributes
}

type service struct {
	resources []labeller
	// rules holds those of every AccessPolicy, each policy's together and in order.
	rules    []rule
	index    index
	mayAllow bool
}

type accessPolicy struct {
	name   string
	filter condition
}

type rule struct {
	policy    *accessPolicy
	number    int
	effect    Effect
	condition condition
}

func (s *service) add(r rule, filter, when expression) {
	s.index.add(len(s.rules), filter, when)
	s.rules, s.mayAllow = append(s.rules, r), s.mayAllow || r.effect == Allow
}

// Lists reports whether a service lists an action, so that the rules have a say in it.
func (r *Rules) Lists(name string) bool { return r.actions[name] != nil }

// MayAllow reports whether a rule could allow an action that the graph does not.
func (r *Rules) MayAllow(name string) bool { return r.Lists(name) && r.actions[name].service.mayAllow }

// Actions returns the actions that services list, sorted.
func (r *Rules) Actions() []string { return slices.Sorted(maps.Keys(r.actions)) }

// Decide evaluates the rules of the action's service. Any deny wins, then any allow.
func (r *Rules) Decide(request Request) Verdict {
	action := r.actions[request.Action]
	if action == nil {
		return Verdict{}
	}
	e := r.newEnvironment(request, action)
	if failed := e.labelAll(r.actors, action.service.resources); failed != "" {
		return Verdict{Effect: Deny, Policy: failed, Reason: e.problem}
	}
	return action.service.decide(e)
}

// decide lets the first matching rule of each policy speak for it.
func (s *service) decide(e *environment) (verdict Verdict) {
	var current *accessPolicy
	undecided, candidates := false, s.index.candidates(e)
	for i := range s.rules {
		if candidates.Bit(i) == 0 {
			continue
		}
		r := &s.rules[i]
		if r.policy != current {
			if current, undecided = r.policy, r.policy.filter(e); e.problem != "" {
				return Verdict{Effect: Deny, Policy: current.name, Reason: e.problem}
			}
		}
		switch matches := undecided && r.condition(e); {
		case e.problem != "" || matches && r.effect == Deny:
			return Verdict{Deny, current.name, r.number, e.problem}
		case matches:
			undecided, verdict = false, cmp.Or(verdict, Verdict{Effect: Allow, Policy: current.name, Rule: r.number})
		}
	}
	return verdict
}
