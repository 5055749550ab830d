package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// maxListed bounds each list of a Result.
const maxListed = 1000

// Request is what an operator asks of a replay.
type Request struct {
	Options
	// Remap, if set, is the policy to judge the old events by. If it is not the log's, it is put there.
	Remap *policylog.Version
	// Prune also removes foreign tuples, and those of what the policy has retired.
	Prune bool
	// AcceptLoss goes on where messages are gone.
	AcceptLoss bool
	// By names the operator, to the log and to the workers.
	By string
}

// Plan is a replay that has been worked out beside the workers and not yet written. It must be closed.
type Plan struct {
	*Replay
	Drift  *Drift
	Result Result

	request Request
	newest  *policylog.Version
	// target is the state to write: the loaded one, or its remap.
	target *State
}

// Result says what a replay changes.
type Result struct {
	Add     int `json:"add"`
	Remove  int `json:"remove"`
	Foreign int `json:"foreign"`
	// Retired counts those of the foreign tuples that the policy has no room for.
	Retired int `json:"retired"`
	// Resolved counts dead letters that no longer fail, DeadLetters those that do, and Rejected those of them that are new.
	Resolved    int    `json:"resolved"`
	DeadLetters int    `json:"dead_letters"`
	Rejected    int    `json:"rejected"`
	Sequence    uint64 `json:"sequence"`
	// From is the first sequence that a remap reaches.
	From uint64 `json:"from"`
	// These list up to 1,000 each.
	Added          []string            `json:"added"`
	Removed        []string            `json:"removed"`
	NewDeadLetters []deadletter.Letter `json:"new_dead_letters"`
}

// Prepare works out the end of the log, and compares it with SpiceDB. It writes nothing.
func Prepare(ctx context.Context, d *deployment.Deployment, request Request) (p *Plan, err error) {
	p = &Plan{request: request}
	if p.newest, err = d.Policies.Newest(ctx); err != nil {
		return nil, err
	}
	request.acceptLoss = request.AcceptLoss
	_, err = with(ctx, d, request.Options, func(r *Replay) error {
		p.Replay = r
		return p.prepare(ctx)
	})
	return p, err
}

func (p *Plan) prepare(ctx context.Context) (err error) {
	// The view comes after the long fold, and a short one then catches up with it.
	for range 2 {
		if p.view, err = p.d.Schema.TakeView(ctx, p.view.Cursor.Step); err != nil {
			return err
		}
		if err := p.CatchUp(ctx, End); err != nil {
			return err
		}
		if p.target = p.State; p.request.Remap != nil {
			if p.target, err = p.remapped(ctx, p.State, p.policy()); err != nil {
				return err
			}
		}
		if p.settledAt(p.view.Cursor) {
			break
		}
	}
	if err := p.checkPrune(); err != nil {
		return err
	}
	if p.Drift, err = p.compare(ctx, p.target, p.view, p.request.Prune); err != nil {
		return err
	}
	return p.describe()
}

// policy returns the one that a remap judges by.
func (p *Plan) policy() *policylog.Version {
	if p.request.Remap.Digest == p.Policy.Digest {
		return p.Policy
	}
	return p.request.Remap.Follow(p.Policy, nil)
}

func (p *Plan) describe() (err error) {
	r := Result{DeadLetters: p.target.At.DeadLetters, From: 1, NewDeadLetters: []deadletter.Letter{}}
	if p.remap != nil {
		r.From = p.remap.after + 1
	} else if !p.plain {
		r.From = p.At.Sequence + 1
	}
	if p.target != p.State {
		err = differences(p.State, p.target, func(key string, before, after []byte) error {
			was, _ := deadletter.Decode(key, before)
			is, err := deadletter.Decode(key, after)
			if was.State == deadletter.Dead && is.State != deadletter.Dead {
				r.Resolved++
			} else if was.State != deadletter.Dead && is.State == deadletter.Dead {
				if r.Rejected++; r.Rejected <= maxListed {
					r.NewDeadLetters = append(r.NewDeadLetters, is)
				}
			}
			return err
		}, record.DeadLetters)
	}
	slices.SortFunc(r.NewDeadLetters, func(a, b deadletter.Letter) int { return cmp.Compare(a.Sequence, b.Sequence) })
	p.Result = r
	return errors.Join(err, p.describeDrift())
}

func (p *Plan) describeDrift() (err error) {
	r, d := &p.Result, p.Drift
	r.Add, r.Remove, r.Foreign, r.Retired, r.Sequence, r.DeadLetters = d.Missing.Len, d.Extra.Len, d.Foreign.Len, d.Retired, p.At.Sequence, p.target.At.DeadLetters
	if r.Added, err = d.Missing.Sample(maxListed); err == nil {
		r.Removed, err = d.Extra.Sample(maxListed)
	}
	return err
}

func (p *Plan) checkPrune() error {
	if !p.request.Prune {
		return nil
	}
	// Only an event gives a record its type.
	spoken, err := wasFound(p.each(func(id string, value []byte) error {
		if r, err := record.Parse(id, value); err != nil || r.Type != "" {
			return errFound
		}
		return nil
	}, record.Records))
	switch {
	case err != nil:
		return err
	case p.Lost != "":
		return errors.New("--prune is refused: the log has lost its beginning or other messages, so it cannot tell which tuples are foreign")
	case p.Recreated:
		return errors.New("--prune is refused: the log was recreated and has lost its beginning; run relsync replay and relsync import first")
	case !spoken:
		return errors.New("--prune is refused: the log is empty, so it would remove every tuple; run relsync import first")
	}
	return nil
}

// errFound ends a search at its first result.
var errFound = errors.New("found")

func wasFound(err error) (bool, error) {
	if errors.Is(err, errFound) {
		return true, nil
	}
	return false, err
}

// changes reports whether the replay gives another state than the worker's.
func (p *Plan) changes() (bool, error) {
	if p.target == p.State {
		return false, nil
	}
	if err := p.target.noteForeign(p.Drift); err != nil {
		return false, err
	}
	return wasFound(differences(p.State, p.target, func(key string, _, _ []byte) error {
		if strings.HasPrefix(key, record.Blobs.Key(policylog.Blob)) {
			return nil
		}
		return errFound
	}))
}

// BringsPolicy reports whether the replay puts a policy in the log.
func (p *Plan) BringsPolicy() bool {
	return p.newest == nil || p.request.Remap != nil && p.request.Remap.Digest != p.newest.Digest
}
