// Package triage finds, groups, shows, retries and drops dead letters, for the command line and the console alike.
package triage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Desk is where one deployment's dead letters are dealt with.
type Desk struct {
	Stores *deployment.Deployment
	Index  *Index
	// Files is the policy to go by while the log has none. It may be nil.
	Files *policylog.Version
}

// ErrNotDead means that a sequence was named which has no such letter.
var ErrNotDead = errors.New("not a dead letter")

// Select returns the letters that a filter means. One that is named by its sequence must be dead, unless any state will do.
func (d Desk) Select(ctx context.Context, f Filter, anyState bool) (Selection, error) {
	state := map[bool]deadletter.State{false: deadletter.Dead, true: deadletter.Dropped}[f.Dropped]
	if f.Sequences == nil {
		all, err := d.Index.Letters(ctx, d.Stores.Letters, state)
		return f.Apply(all), err
	}
	stored, err := d.Stores.Letters.Select(ctx, f.Sequences)
	if err != nil {
		return Selection{}, err
	}
	var named []*Letter
	known := kinds{}
	for _, sequence := range slices.Compact(slices.Sorted(slices.Values(f.Sequences))) {
		switch letter := stored[sequence].Letter; {
		case letter.State == "" || letter.State == deadletter.Declined:
			return Selection{}, fmt.Errorf("sequence %d is %w", sequence, ErrNotDead)
		case letter.State != state && !anyState:
			return Selection{}, notDead{letter}
		default:
			named = append(named, new(known.classify(letter)))
		}
	}
	return f.Apply(named), nil
}

type notDead struct{ deadletter.Letter }

func (e notDead) Unwrap() error { return ErrNotDead }
func (e notDead) Error() string {
	if e.State == deadletter.Dead {
		return fmt.Sprintf("sequence %d has not been dropped", e.Sequence)
	}
	return fmt.Sprintf("sequence %d is no longer a dead letter: it was %s", e.Sequence, e.State)
}

// Preview works out retries under the log's policy, which is the workers' too. It writes nothing.
func (d Desk) Preview(ctx context.Context, letters []*Letter) ([]Result, error) {
	present, err := wholestate.OpenPresent(ctx, d.Stores, wholestate.Options{Files: d.Files})
	if err != nil {
		return nil, err
	}
	defer present.Close()
	newest, err := d.Stores.Policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	return Rehearse(ctx, d.Stores, present, cmp.Or(newest, present.Policy), Plain(letters))
}

// Plain returns letters without their causes.
func Plain(letters []*Letter) []deadletter.Letter {
	plain := make([]deadletter.Letter, len(letters))
	for i, l := range letters {
		plain[i] = l.Letter
	}
	return plain
}

// Shown is a letter with its message.
type Shown struct {
	deadletter.Letter
	Cause  string `json:"cause"`
	Advice string `json:"advice"`
	// InLog is false if the message has been removed from the log. A letter that is dead has a copy all the same.
	InLog   bool        `json:"in_log"`
	Subject string      `json:"subject"`
	Headers nats.Header `json:"headers"`
	// Payload is the payload as text, and PayloadBase64 its bytes if it is not UTF-8.
	Payload       string `json:"payload"`
	PayloadBase64 []byte `json:"payload_base64,omitempty"`
	// Now is what a retry would do under the log's policy. It is nil unless the letter is dead.
	Now *Result `json:"now,omitempty"`
}

// Show reads the letters' messages, and tries a retry of each.
func (d Desk) Show(ctx context.Context, letters []*Letter) ([]Shown, error) {
	checkpoint, err := d.Stores.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	shown := make([]Shown, len(letters))
	results, unknown := d.Preview(ctx, letters)
	for i, letter := range letters {
		message, err := d.Stores.Log.At(ctx, letter.Sequence)
		s := Shown{Letter: letter.Letter, Cause: letter.Kind.ID, Advice: deadletter.Advice(letter.Reason), InLog: message.Sequence != 0, Headers: nats.Header{}}
		if err == nil && message.Sequence == 0 {
			message, err = fold.LetterMessage(d.Stores.Ledger.Edit(ctx, checkpoint.Revision), letter.Letter)
		}
		if err != nil {
			return nil, err
		}
		s.Subject, s.Payload = message.Subject, string(message.Data)
		if maps.Copy(s.Headers, message.Header); !utf8.Valid(message.Data) {
			s.PayloadBase64 = message.Data
		}
		// The message is worth showing during an outage too.
		if letter.State == deadletter.Dead && unknown != nil {
			s.Now = &Result{Sequence: letter.Sequence, Outcome: "unknown", Detail: unknown.Error()}
		} else if letter.State == deadletter.Dead {
			s.Now = &results[i]
		}
		shown[i] = s
	}
	return shown, nil
}

// Standing says in words what access a letter has left standing.
func Standing(l deadletter.Letter) (lines []string) {
	for _, tuple := range l.Revokes {
		if ban, lacking := strings.CutPrefix(tuple, deadletter.BanPrefix); lacking {
			tuple = "the lack of " + ban
		}
		lines = append(lines, tuple)
	}
	if l.RevokesOmitted > 0 {
		lines = append(lines, text.Count(l.RevokesOmitted, "more tuple"))
	} else if l.HiddenRevocation {
		lines = append(lines, "whatever it meant to revoke, which cannot be read")
	}
	return lines
}
