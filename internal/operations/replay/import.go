package replay

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// bytesPerMessage keeps a message well under NATS's limit.
const bytesPerMessage = 48 << 10

// Imported is the answer of relsync import.
type Imported struct {
	Imported int `json:"imported"`
	Messages int `json:"messages"`
	// Last is the sequence of the last message appended, or 0.
	Last    uint64    `json:"last"`
	Skipped []Skipped `json:"skipped"`
}

// Skipped is a tuple that no event could have made.
type Skipped struct {
	Tuple string `json:"tuple"`
	Why   string `json:"why"`
}

// importer turns foreign tuples into commands. It trusts a command only after
// the translator has shown that it gives exactly those tuples and no others.
type importer struct {
	*Replay
	result   Imported
	commands []eventlog.Command
}

// Import appends the foreign tuples to the log. Each message says as of which
// sequence it speaks, so it cannot undo a revocation that overtakes it.
func Import(ctx context.Context, d *deployment.Deployment, dryRun bool, options Options) (Imported, error) {
	plan, err := Prepare(ctx, d, Request{Options: options})
	if err != nil {
		return Imported{}, err
	}
	defer plan.Close()
	if plan.Recreated {
		return Imported{}, fmt.Errorf("%w; run relsync replay first", eventlog.ErrRecreated)
	}
	im := &importer{Replay: plan.Replay, result: Imported{Skipped: []Skipped{}}}
	byOwner := im.db.NewSpace()
	if err := plan.Drift.Foreign.each(func(t tuple.Tuple) error { return byOwner.Set(im.ownerOf(t)+keySeparator+tupleKey(t), nil) }); err != nil {
		return Imported{}, err
	}
	var tuples []tuple.Tuple
	var done uint64
	adopt := func() (err error) {
		if len(tuples) > 0 {
			err, done, tuples = im.adopt(im.ownerOf(tuples[0]), tuples), done+uint64(len(tuples)), nil
		}
		if err == nil && len(im.commands) >= 1000 {
			im.options.Progress("importing", done, uint64(plan.Drift.Foreign.Len))
			err = im.flush(ctx, dryRun)
		}
		return err
	}
	err = byOwner.Each(scratch.Range{}, func(key string, _ []byte) (err error) {
		owner, rest, _ := strings.Cut(key, keySeparator)
		if len(tuples) > 0 && im.ownerOf(tuples[0]) != owner {
			err = adopt()
		}
		tuples = append(tuples, tupleOfKey(rest))
		return err
	})
	if err == nil {
		err = adopt()
	}
	if err == nil {
		err = im.flush(ctx, dryRun)
	}
	slices.SortFunc(im.result.Skipped, func(a, b Skipped) int { return cmp.Compare(a.Tuple, b.Tuple) })
	return im.result, err
}

func (im *importer) flush(ctx context.Context, dryRun bool) error {
	messages := make([]*nats.Msg, len(im.commands))
	for i, command := range im.commands {
		messages[i] = im.d.Log.CommandMessage(planner.Imported, command)
	}
	if im.result.Messages, im.commands = im.result.Messages+len(messages), nil; dryRun || len(messages) == 0 {
		return nil
	}
	sequences, err := im.d.Log.Append(ctx, messages...)
	if err == nil {
		im.result.Last = sequences[len(sequences)-1]
	}
	return err
}

// ownerOf returns the resource whose event would make a tuple: the role or binding for a grant.
func (im *importer) ownerOf(t tuple.Tuple) string {
	if kind := im.Policy.Policy.Type(t.Subject.Type); kind != nil && kind.Kind != policy.Resource && im.isManaged(t) {
		return t.Subject.ID
	}
	return t.Resource.ID
}

func (im *importer) isManaged(t tuple.Tuple) bool {
	kind := im.Policy.Policy.Type(t.Resource.Type)
	return kind != nil && kind.Relation(t.Relation) != nil && kind.Relation(t.Relation).Managed
}

func (im *importer) command(verb wire.Verb, id string) eventlog.Command {
	return eventlog.Command{Verb: verb, Resource: id, AsOf: im.At.Sequence}
}

func (im *importer) adopt(id string, tuples []tuple.Tuple) error {
	var grants, plain []tuple.Tuple
	kind, _ := im.Policy.Policy.Resolve(id)
	for _, t := range tuples {
		if kind != nil && kind.Kind != policy.Resource && (im.isManaged(t) || kind.Kind != policy.RoleV1 && t.Relation != names.Subject) {
			grants = append(grants, t)
			continue
		}
		if ok, err := im.gives(im.additions(id, []tuple.Tuple{t}), []tuple.Tuple{t}); err != nil {
			return err
		} else if ok {
			plain = append(plain, t)
		}
	}
	if len(grants) > 0 {
		command, err := im.roleCommand(kind, id, grants)
		if err != nil {
			return err
		}
		if ok, err := im.gives(command, grants); err != nil {
			return err
		} else if ok {
			im.commands = append(im.commands, command)
		}
	}
	for len(plain) > 0 {
		n := 0
		for size := 0; n < len(plain) && size < bytesPerMessage; n++ {
			size += 2*len(plain[n].Subject.ID+plain[n].Subject.Type) + 2*len(plain[n].Condition.Encode()) + 16
		}
		im.commands, plain = append(im.commands, im.additions(id, plain[:n])), plain[n:]
	}
	return nil
}

func (im *importer) additions(id string, tuples []tuple.Tuple) eventlog.Command {
	command := im.command(wire.Add, id)
	relations, byConvention := im.Policy.Policy.ConventionRelations(tuples)
	if !byConvention {
		command.Correction = &correction.Correction{}
		for _, t := range tuples {
			at := record.PlaceOf(t)
			command.Correction.Put(op.Add, at.Slot, at.Value, t.Condition)
		}
		return command
	}
	command.Relations = relations
	return command
}

func (im *importer) roleCommand(kind *policy.Type, id string, tuples []tuple.Tuple) (eventlog.Command, error) {
	stored, err := im.Records(id)
	if err != nil {
		return eventlog.Command{}, err
	}
	known, err := engine.DetailsOf(stored[0])
	command, fields := im.command(wire.Update, id), map[string][]string{}
	for _, t := range tuples {
		if action, granting := strings.CutSuffix(t.Relation, names.ActionSuffix); granting {
			fields["actions"] = append(append(fields["actions"], known.Actions...), action)
		}
		switch specifiers := t.Condition.Specifiers.Map(); {
		case t.Subject.ID == id:
			fields["resource_id"] = append(fields["resource_id"], t.Resource.ID)
			if kind.Kind == policy.Binding {
				eventlog.SetField(&command, "specifiers", specifiers)
			}
			if expiry := t.Condition.Expiry; !expiry.IsZero() {
				eventlog.SetField(&command, "expires_at", expiry.Format(time.RFC3339Nano))
			}
		case t.Relation == names.Owner:
			fields["resource_id"] = append(fields["resource_id"], t.Subject.ID)
		case t.Relation == names.Role:
			fields["role_id"] = append(fields["role_id"], t.Subject.ID)
		}
	}
	for name, values := range fields {
		slices.Sort(values)
		eventlog.SetField(&command, name, slices.Compact(values))
	}
	return command, err
}

// gives reports whether a command writes exactly these tuples, and counts them as imported or skipped.
func (im *importer) gives(command eventlog.Command, tuples []tuple.Tuple) (bool, error) {
	effect, err := engine.Apply(im, planner.Plan(im.Policy.Policy, command.Event(planner.Imported)))
	if err != nil {
		return false, err
	}
	if len(effect.Updates) == len(tuples) && !slices.ContainsFunc(effect.Updates, func(u tuple.Update) bool { return u.Delete || !slices.Contains(tuples, u.Tuple) }) {
		im.result.Imported += len(tuples)
		return true, nil
	}
	why := cmp.Or(effect.Outcome.Detail, "no event gives exactly this, so importing it would change access")
	if slices.ContainsFunc(tuples, func(t tuple.Tuple) bool {
		return !im.Policy.Policy.EventsCanCarry(t)
	}) {
		why = "events cannot carry another writer's caveat or expiry"
	}
	for _, t := range tuples {
		im.result.Skipped = append(im.result.Skipped, Skipped{t.Text(im.d.SpiceDB.Namespace()), why})
	}
	return false, nil
}
