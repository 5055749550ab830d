//go:build faults

package simulation

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/test/rig"
)

// patience is how long relsync has to recover, to raise an alarm or to clear one.
const patience = 40 * time.Second

// report is the answer of relsync status --check.
type report struct {
	Applied, Last uint64
	Rebuilding    bool
	DeadLetters   int `json:"dead_letters"`
	Alarms        []string
	Audit         struct {
		Time   time.Time
		Schema []string
	}
}

func (r report) isApplied() bool { return r.Applied == r.Last && !r.Rebuilding }

func isAboutLetters(alarm string) bool { return strings.HasPrefix(alarm, "access is left standing by") }

// otherAlarms leaves out the alarm for dead letters. That one may stand for many steps, because the
// letters say exactly what it excuses.
func (r report) otherAlarms() []string {
	others := slices.DeleteFunc(slices.Clone(r.Alarms), isAboutLetters)
	// With one alarm at hand, status does not wait to see whether the schema's drift lasts.
	if len(others) == 0 && len(r.Alarms) > 0 {
		return r.Audit.Schema
	}
	return others
}

func (w *world) status(flags ...string) (report, error) {
	process := rig.Start(w.T, w.Command(append([]string{"status", "--check", "--json"}, flags...)...))
	exit := process.Wait()
	var r report
	if exit != 0 && exit != 3 || json.Unmarshal([]byte(process.Stdout.String()), &r) != nil {
		return r, fmt.Errorf("status exits with %d: %s%s", exit, process.Stdout.String(), process.Stderr.String())
	}
	if (exit == 0) != (len(r.Alarms) == 0) {
		w.T.Fatalf("status --check exits with %d, and its alarms are %q", exit, r.Alarms)
	}
	return r, nil
}

func (w *world) awaitApplied() report {
	r, err := w.status("--wait", "--timeout", patience.String())
	rig.Must(w.T, err)
	return r
}

func (w *world) letters() []letter { return rig.JSON[[]letter](w.Run(0, "dlq", "list", "--json")) }

func (w *world) observeWithLetters(r report) observation {
	seen := w.observe()
	if r.DeadLetters > 0 {
		seen.letters = w.letters()
	}
	return seen
}

// judge runs after every action. Any mishap is over by then, so everything must be right at once.
func (w *world) judge() {
	r := w.awaitApplied()
	if alarms := r.otherAlarms(); len(alarms) > 0 {
		w.T.Fatalf("an alarm has no cause: %q", alarms)
	}
	seen := w.observeWithLetters(r)
	rig.Must(w.T, cmp.Or(
		w.oracle.checkRevoked(seen), w.oracle.checkGranted(seen), w.oracle.checkLetters(seen),
		checkLetterCounts(r, seen), w.checkForeignTuples(seen),
	))
	for _, worker := range w.workers {
		if process := worker.process.Load(); process.Exited() {
			w.T.Fatalf("a worker has exited:\n%s", process.Stderr.String())
		}
	}
}

func checkLetterCounts(r report, seen observation) error {
	if len(seen.letters) != r.DeadLetters {
		return fmt.Errorf("status counts %d dead letters, and dlq lists %d", r.DeadLetters, len(seen.letters))
	}
	if slices.ContainsFunc(seen.letters, letter.raisesAlarm) != slices.ContainsFunc(r.Alarms, isAboutLetters) {
		return fmt.Errorf("the alarms are %q, and the dead letters %+v", r.Alarms, seen.letters)
	}
	return nil
}

func (w *world) checkForeignTuples(seen observation) error {
	for _, t := range w.foreign {
		if _, isStored := seen.tuples[t]; !isStored {
			return fmt.Errorf("another writer's tuple has gone: %s", t)
		}
	}
	return nil
}

// poll reads the status until check returns nil. It tells check whether an audit has had its turn,
// which is one that began after the log was first seen to be applied.
func (w *world) poll(check func(r report, isAudited bool) error) {
	var appliedAt time.Time
	for deadline := time.Now().Add(patience); ; time.Sleep(400 * time.Millisecond) {
		r, err := w.status()
		if err != nil || !r.isApplied() {
			appliedAt = time.Time{}
		} else if appliedAt.IsZero() {
			appliedAt = time.Now()
		}
		if err == nil {
			err = check(r, !appliedAt.IsZero() && r.Audit.Time.After(appliedAt))
		}
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			w.T.Fatalf("after %s, %v", patience, err)
		}
	}
}

// awaitAlarmOrSafety is the sixth promise, for a mishap that lasts until someone cures it.
func (w *world) awaitAlarmOrSafety() {
	w.poll(func(r report, isAudited bool) error {
		if alarms := r.otherAlarms(); len(alarms) > 0 {
			w.T.Logf("  the alarms are %q", alarms)
			return nil
		}
		if !isAudited {
			return fmt.Errorf("there is neither an alarm nor an audit: %+v", r)
		}
		if err := w.oracle.checkRevoked(w.observeWithLetters(r)); err != nil {
			w.T.Fatalf("an audit has raised no alarm, and %v", err)
		}
		return nil
	})
}

// awaitRecovery is for a mishap that is over. Its alarms must clear by themselves.
func (w *world) awaitRecovery() {
	w.poll(func(r report, isAudited bool) error {
		if alarms := r.otherAlarms(); len(alarms) > 0 {
			return fmt.Errorf("an alarm has outlasted its cause: %q", alarms)
		}
		if !isAudited {
			return fmt.Errorf("the log is not both applied and audited: %+v", r)
		}
		return nil
	})
}
