package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Audit is what is known of how SpiceDB's tuples differ from the ledger. It is kept beside the state, so
// that every process sees it and it outlasts the worker that found it.
type Audit struct {
	Version int `json:"version"`
	Findings

	// Off says that the active worker was told not to audit.
	Off bool `json:"off,omitempty"`
	// Rest is how long the worker waits after these findings, and Took how long its last audit took.
	Rest time.Duration `json:"rest"`
	Took time.Duration `json:"took"`
	// Running is when the audit that is under way began, or zero.
	Running time.Time `json:"running,omitzero"`
	// Failures counts the audits since these findings that did not finish. Error is about the last.
	Failures int    `json:"failures,omitempty"`
	Error    string `json:"error,omitempty"`

	// Revision is that of the stored value, as in an Entry.
	Revision uint64 `json:"-"`
}

// Findings come from an audit, or from a rebuild or repair, which compares the same things.
type Findings struct {
	// Time is when the comparison began, or zero if there has been none.
	Time     time.Time `json:"time,omitzero"`
	Sequence uint64    `json:"sequence"`
	Missing  int       `json:"missing"`
	Extra    int       `json:"extra"`
	// Excess counts the differences by which SpiceDB may allow too much. Example describes one.
	Excess  int    `json:"excess"`
	Example string `json:"example,omitempty"`
	// Recheck says that drift has just been mended. Its cause may still be at work, so an audit follows soon.
	Recheck bool `json:"recheck,omitempty"`
}

// Audit reads the stored value. That is the zero value if there is none, or if it is damaged.
func (l *Ledger) Audit(ctx context.Context) (Audit, error) {
	stored, err := l.bucket.Get(ctx, auditKey)
	if err != nil {
		return Audit{}, err
	}
	var audit Audit
	err = json.Unmarshal(stored.Value, &audit)
	if audit.Version > Version {
		return Audit{}, fmt.Errorf("the last audit has format %d, not %d: %w", audit.Version, Version, names.ErrNewerFormat)
	}
	if err != nil {
		audit = Audit{}
	}
	audit.Revision = stored.Revision
	return audit, nil
}

// SetAudit is like SetCheckpoint. So an audit that was overtaken cannot replace newer findings.
func (l *Ledger) SetAudit(ctx context.Context, audit *Audit) error {
	audit.Version = Version
	value, _ := json.Marshal(audit)
	entries := []stream.Entry{{Key: auditKey, Value: value, Revision: audit.Revision}}
	if err := l.bucket.Put(ctx, entries); err != nil {
		return err
	}
	audit.Revision = entries[0].Revision
	return nil
}

// SetFindings stores those of a rebuild or a repair, which has just written SpiceDB.
func (l *Ledger) SetFindings(ctx context.Context, findings Findings) error {
	return l.setFindingsIf(ctx, findings, func(Audit) bool { return true })
}

// SetFindingsIfNewer is for a repair that had nothing to write. It must not end a later audit's alarm.
func (l *Ledger) SetFindingsIfNewer(ctx context.Context, findings Findings) error {
	return l.setFindingsIf(ctx, findings, func(stored Audit) bool { return findings.Time.After(stored.Time) })
}

func (l *Ledger) setFindingsIf(ctx context.Context, findings Findings, replaces func(Audit) bool) error {
	for {
		audit, err := l.Audit(ctx)
		if err != nil || !replaces(audit) {
			return err
		}
		findings.Recheck = findings.Recheck || audit.Excess > 0
		audit.Finish(findings)
		if err := l.SetAudit(ctx, &audit); !errors.Is(err, stream.ErrConflict) {
			return err
		}
	}
}

// Finish takes the findings of a comparison that has ended.
func (a *Audit) Finish(findings Findings) {
	a.Findings = findings
	a.Running = time.Time{}
	a.Failures = 0
	a.Error = ""
}

// Fail notes that the audit which was under way has ended with no findings.
func (a *Audit) Fail(why string) {
	a.Running = time.Time{}
	a.Failures++
	a.Error = why
}
