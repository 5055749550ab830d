package access

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
)

// Attrs is what a question says of attributes.
type Attrs struct {
	Actor, Resource, Ending, Context abac.Attributes
}

// UnmarshalJSON refuses an unknown key, because a misspelt one could hide a deny.
func (a *Attrs) UnmarshalJSON(data []byte) error {
	type plain Attrs
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode((*plain)(a)); err != nil {
		return fmt.Errorf("attrs must be an object with any of the objects actor, resource, ending and context: %w", err)
	}
	return nil
}

// AddContext lays a JSON object, which may be empty text, over the context.
func (a *Attrs) AddContext(object string) error {
	if object == "" {
		return nil
	}
	var more abac.Attributes
	if json.Unmarshal([]byte(object), &more) != nil {
		return errors.New(`context must be a JSON object, such as {"ip":"10.0.0.1"}`)
	}
	a.Context = overlay(a.Context, more)
	return nil
}

// checkUntrusted keeps a request from speaking for the token, the ledger or the clock.
func (q resolved) checkUntrusted(stored engine.Details) error {
	if len(q.Attrs.Actor) > 0 && !q.Vouched {
		return invalid("a request cannot supply actor attributes")
	}
	if _, given := q.Attrs.Context[abac.Now]; given {
		return invalid("a request cannot set now")
	}
	for name, value := range q.Attrs.Resource {
		known := name == abac.LRN || keepsAttributes(q.resourceType) && slices.Contains(q.resourceType.Attributes, name)
		if known && (!q.Vouched || message.Hash(value) != message.Hash(stored.Attributes[name])) {
			return invalid("a request cannot set the initial value of %s, which relsync knows; give a new value under ending", text.Quote(name))
		}
	}
	return nil
}

func keepsAttributes(t *policy.Type) bool { return t != nil && len(t.Attributes) > 0 }

// verdict asks the rules about one subject and one resource.
func (d *Decider) verdict(ctx context.Context, q resolved) (abac.Verdict, error) {
	verdicts, err := d.verdicts(ctx, []resolved{q})
	if err != nil {
		return abac.Verdict{}, err
	}
	return verdicts[0], nil
}

// verdicts reads the stored attributes for many questions at once. If they
// cannot be read, there is no answer: a missing attribute could hide a deny.
func (d *Decider) verdicts(ctx context.Context, questions []resolved) ([]abac.Verdict, error) {
	var ids []string
	for _, q := range questions {
		if keepsAttributes(q.subjectType) {
			ids = append(ids, q.Subject)
		}
		if keepsAttributes(q.resourceType) {
			ids = append(ids, q.Resource)
		}
	}
	slices.Sort(ids)
	stored, err := d.stored(ctx, slices.Compact(ids))
	if err != nil {
		return nil, fmt.Errorf("cannot read the stored attributes: %w", err)
	}
	verdicts, now := make([]abac.Verdict, len(questions)), time.Now()
	for i, q := range questions {
		if !q.Trusted {
			if err := q.checkUntrusted(stored[q.Resource]); err != nil {
				return nil, err
			}
		}
		verdicts[i] = d.decide(q, stored[q.Subject], stored[q.Resource], now)
	}
	return verdicts, nil
}

func (d *Decider) decide(q resolved, subject, resource engine.Details, now time.Time) abac.Verdict {
	request := q.request(subject, resource, now)
	request.Subject, request.Resource = d.Policy.ShowID(q.Subject), d.Policy.ShowID(q.Resource)
	return d.Rules.Decide(request)
}

func (d *Decider) stored(ctx context.Context, ids []string) (map[string]engine.Details, error) {
	stored := make(map[string]engine.Details, len(ids))
	if len(ids) == 0 {
		return stored, nil
	}
	ledger, err := d.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	details, err := ledger.Details(ctx, ids...)
	for i := range details {
		stored[ids[i]] = details[i]
	}
	return stored, err
}

// declared returns the stored attributes that the policy still lists.
func declared(t *policy.Type, details engine.Details) abac.Attributes {
	maps.DeleteFunc(details.Attributes, func(name string, _ json.RawMessage) bool { return t == nil || !slices.Contains(t.Attributes, name) })
	return details.Attributes
}

func overlay(layers ...abac.Attributes) abac.Attributes {
	attributes := abac.Attributes{}
	for _, layer := range layers {
		maps.Copy(attributes, layer)
	}
	return attributes
}

// request puts what is stored over the token's claims, which may be older.
func (q resolved) request(subject, resource engine.Details, now time.Time) abac.Request {
	request := abac.Request{
		Action: q.Action, ActionAttrs: q.ActionAttrs, Now: now, Context: q.Attrs.Context, Ending: q.Attrs.Ending,
		Actor: overlay(q.Claims, declared(q.subjectType, subject), q.Attrs.Actor),
	}
	if resource.Exists || q.Attrs.Resource != nil {
		request.Initial = overlay(declared(q.resourceType, resource), q.Attrs.Resource)
	} else if !q.Trusted {
		// On a create the ending state stands for both, but it cannot pass for another resource.
		request.Initial = overlay(q.Attrs.Ending, abac.Attributes{abac.LRN: nil})
	}
	return request
}
