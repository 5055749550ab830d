package triage

import (
	"cmp"
	"context"
	"maps"
	"unicode/utf8"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Inspector shows dead letters, and works out what retries would do. It writes nothing.
type Inspector struct {
	log         *eventlog.Log
	ledger      *ledger.Ledger
	policies    *policylog.Store
	namespace   string
	openPresent func(context.Context, wholestate.Options) (*wholestate.Present, error)
	files       *policylog.Version
}

// NewInspector returns an Inspector for a deployment. Files is the policy to go by while the log
// has none, and may be nil.
func NewInspector(d *deployment.Deployment, files *policylog.Version) Inspector {
	return Inspector{
		log:       d.Log,
		ledger:    d.Ledger,
		policies:  d.Policies.Store,
		namespace: d.SpiceDB.Namespace(),
		openPresent: func(ctx context.Context, options wholestate.Options) (*wholestate.Present, error) {
			return wholestate.OpenPresent(ctx, d, options)
		},
		files: files,
	}
}

// Preview works out retries under the log's newest policy, which is the one that a worker would use.
func (in Inspector) Preview(ctx context.Context, letters []*Letter) ([]Result, error) {
	present, err := in.openPresent(ctx, wholestate.Options{Files: in.files})
	if err != nil {
		return nil, err
	}
	defer present.Close()
	newest, err := in.policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	return in.tryRetries(ctx, present, cmp.Or(newest, present.Policy), WithoutCauses(letters))
}

// PreviewUnder works out retries under a policy that need not be in the log yet.
func (in Inspector) PreviewUnder(
	ctx context.Context, policy *policylog.Version, letters []deadletter.Letter,
) ([]Result, error) {
	present, err := in.openPresent(ctx, wholestate.Options{Files: policy})
	if err != nil {
		return nil, err
	}
	defer present.Close()
	return in.tryRetries(ctx, present, policy, letters)
}

// tryRetries acts as if a marker for each letter came next in the log. So each retry sees what
// those before it did.
func (in Inspector) tryRetries(
	ctx context.Context, present *wholestate.Present, policy *policylog.Version, letters []deadletter.Letter,
) ([]Result, error) {
	stepper := fold.Stepper{Log: in.log, Namespace: in.namespace}
	var earlier engine.Batch
	state := earlier.Over(present)
	results := make([]Result, len(letters))
	for i, letter := range letters {
		markerSequence := present.Sequence + uint64(i) + 1
		retried, err := stepper.Retry(state, letter, policy, markerSequence)
		if err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		earlier.Add(retried.Effect)
		results[i] = newResult(letter, retried.Outcome)
		updates := fold.Net(retried.Updates)
		results[i].TupleChanges = wholestate.ChangesOf(updates, in.namespace)
		results[i].AddThoseOf(updates, policy.Policy, in.namespace)
	}
	return results, nil
}

// Details is a letter with its message.
type Details struct {
	deadletter.Letter
	// Cause is the ID of its cause.
	Cause  string `json:"cause"`
	Advice string `json:"advice"`
	// InLog is false if the message has been removed from the log. The ledger keeps a copy for as
	// long as the letter is dead.
	InLog   bool        `json:"in_log"`
	Subject string      `json:"subject"`
	Headers nats.Header `json:"headers"`
	// Payload is the payload as text, and PayloadBase64 has its bytes if it is not UTF-8.
	Payload       string `json:"payload"`
	PayloadBase64 []byte `json:"payload_base64,omitempty"`
	// Preview is what a retry would do now. It is nil unless the letter is dead.
	Preview *Result `json:"now,omitempty"`
}

// Show reads the letters' messages, and previews a retry of each.
func (in Inspector) Show(ctx context.Context, letters []*Letter) ([]Details, error) {
	checkpoint, err := in.ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	previews, err := in.Preview(ctx, letters)
	if err != nil {
		// The messages are worth showing even while SpiceDB is down.
		previews = unknownResults(letters, err)
	}
	all := make([]Details, len(letters))
	for i, letter := range letters {
		all[i], err = in.readDetails(ctx, letter, checkpoint)
		if err != nil {
			return nil, err
		}
		if letter.State == deadletter.Dead {
			all[i].Preview = &previews[i]
		}
	}
	return all, nil
}

func unknownResults(letters []*Letter, cause error) []Result {
	results := make([]Result, len(letters))
	for i, letter := range letters {
		results[i] = Result{Sequence: letter.Sequence, Outcome: Unknown, Detail: cause.Error()}
	}
	return results
}

func (in Inspector) readDetails(ctx context.Context, letter *Letter, checkpoint ledger.Checkpoint) (Details, error) {
	message, err := in.log.At(ctx, letter.Sequence)
	if err != nil {
		return Details{}, err
	}
	inLog := message.Sequence != 0
	if !inLog {
		message, err = fold.LetterMessage(in.ledger.Edit(ctx, checkpoint.Revision), letter.Letter)
		if err != nil {
			return Details{}, err
		}
	}
	details := Details{
		Letter:  letter.Letter,
		Cause:   letter.Cause.ID,
		Advice:  deadletter.Advice(letter.Reason),
		InLog:   inLog,
		Subject: message.Subject,
		Headers: nats.Header{}, // Its JSON is an object even if there are none.
		Payload: string(message.Data),
	}
	maps.Copy(details.Headers, message.Header)
	if !utf8.Valid(message.Data) {
		details.PayloadBase64 = message.Data
	}
	return details, nil
}
