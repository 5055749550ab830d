package health

import (
	"slices"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func TestWatch(t *testing.T) {
	type status = deployment.Status
	type step struct {
		at      time.Duration
		status  status
		audit   []audit.Alarm
		verdict Verdict
		alarms  []string
	}
	backlog := func(applied uint64) status { return status{Leader: "a", Applied: applied, Lag: 10 - applied} }

	for name, steps := range map[string][]step{
		"an idle worker is healthy": {
			{status: status{Leader: "a"}, verdict: Healthy},
			{at: time.Hour, status: status{Leader: "a"}, verdict: Healthy},
		},
		"a backlog is healthy once it is seen to move": {
			{status: backlog(3), verdict: Undecided},
			{at: time.Minute, status: backlog(4), verdict: Healthy},
		},
		"a backlog that stands still is an alarm until it moves": {
			{status: backlog(3), verdict: Undecided},
			{at: stallTime, status: backlog(3), verdict: Undecided},
			{
				at:      stallTime + 1,
				status:  backlog(3),
				verdict: Unhealthy,
				alarms:  []string{"the backlog of 7 events has stalled after sequence 3"},
			},
			{at: stallTime + 2, status: backlog(4), verdict: Healthy},
		},
		"the next worker has time to take over": {
			{status: status{Leader: "a"}, verdict: Healthy},
			{at: Handover, verdict: Undecided},
			{at: Handover + 1, verdict: Unhealthy, alarms: []string{"no worker is active"}},
			{at: Handover + 2, status: status{Leader: "b"}, verdict: Healthy},
		},
		"a rebuild is never healthy, and a long one is an alarm": {
			{status: status{Leader: "a", Rebuilding: true}, verdict: Undecided},
			{
				at:      stallTime + 1,
				status:  status{Leader: "a", Rebuilding: true},
				verdict: Unhealthy,
				alarms:  []string{"the state is being rebuilt, and SpiceDB may be wrong until a worker has finished that"},
			},
		},
		"drift in the tuples is an alarm at once": {
			{status: status{Leader: "a"}, audit: []audit.Alarm{{Cause: audit.Tuples, Text: "t"}}, verdict: Unhealthy, alarms: []string{"t"}},
		},
		"drift in the schema must last": {
			{status: status{Leader: "a"}, audit: []audit.Alarm{{Cause: audit.Schema, Text: "s"}}, verdict: Undecided},
			{
				at:      transientTime + 1,
				status:  status{Leader: "a"},
				audit:   []audit.Alarm{{Cause: audit.Schema, Text: "s"}},
				verdict: Unhealthy,
				alarms:  []string{"s"},
			},
			{at: transientTime + 2, status: status{Leader: "a"}, verdict: Healthy},
		},
		"a failed revocation and a problem are alarms at once": {
			{
				status:  status{Revoking: 2, Problem: "the log is full"},
				verdict: Unhealthy,
				alarms:  []string{"access is left standing by 2 dead letters", "the log is full"},
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var watch Watch
			start := time.Now()
			for _, s := range steps {
				report, verdict := watch.Judge(Report{Status: s.status, Audit: &audit.Report{Alarms: s.audit}}, start.Add(s.at))
				if verdict != s.verdict || !slices.Equal(report.Alarms, s.alarms) {
					t.Errorf("at %s: got %d and %q, want %d and %q", s.at, verdict, report.Alarms, s.verdict, s.alarms)
				}
				if report.Alarms == nil {
					t.Errorf("at %s: the JSON of the report would have no alarms key", s.at)
				}
			}
		})
	}
}
