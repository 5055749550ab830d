package audit

import (
	"slices"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/stores/ledger"
)

func TestTheRestBetweenAudits(t *testing.T) {
	alarm := ledger.Findings{Excess: 1}
	for name, c := range map[string]struct {
		interval Interval
		last     ledger.Audit
		want     time.Duration
	}{
		"a small deployment":          {BySize, ledger.Audit{Took: time.Second}, time.Minute},
		"a large one":                 {BySize, ledger.Audit{Took: time.Minute}, 19 * time.Minute},
		"an alarm":                    {BySize, ledger.Audit{Findings: alarm}, alarmRest},
		"an alarm in a large one":     {BySize, ledger.Audit{Took: time.Minute, Findings: alarm}, 19 * time.Minute},
		"a repair":                    {BySize, ledger.Audit{Findings: ledger.Findings{Recheck: true}}, alarmRest},
		"a failure":                   {Interval(time.Hour), ledger.Audit{Failures: 1}, alarmRest},
		"a set interval":              {Interval(time.Hour), ledger.Audit{Took: time.Second}, time.Hour},
		"one that is too short":       {Interval(time.Second), ledger.Audit{Took: time.Second}, 9 * time.Second},
		"an alarm does not slow down": {Interval(time.Second), ledger.Audit{Findings: alarm}, time.Second},
	} {
		if got := c.interval.restAfter(c.last); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestWhatIsAnAlarm(t *testing.T) {
	now := time.Now()
	found := func(ago time.Duration) ledger.Findings { return ledger.Findings{Time: now.Add(-ago)} }
	for name, c := range map[string]struct {
		stored ledger.Audit
		want   []Cause
	}{
		"no audit yet":            {ledger.Audit{}, nil},
		"drift that only narrows": {ledger.Audit{Findings: ledger.Findings{Time: now, Missing: 3}}, nil},
		"drift that widens":       {ledger.Audit{Findings: ledger.Findings{Time: now, Excess: 1}}, []Cause{Tuples}},
		"two failures":            {ledger.Audit{Findings: found(0), Failures: 2}, nil},
		"three failures":          {ledger.Audit{Findings: found(0), Failures: 3}, []Cause{Failing}},
		"a long rest":             {ledger.Audit{Findings: found(5 * time.Hour), Rest: 6 * time.Hour}, nil},
		"one that never began":    {ledger.Audit{Findings: found(time.Hour), Rest: time.Minute}, []Cause{Overdue}},
		"one that has begun late": {ledger.Audit{Findings: found(time.Hour), Running: now}, nil},
		"one that never ends":     {ledger.Audit{Running: now.Add(-time.Hour)}, []Cause{Overdue}},
		"one that is always long": {ledger.Audit{Running: now.Add(-time.Hour), Took: time.Hour}, nil},
		"turned off":              {ledger.Audit{Findings: found(time.Hour), Failures: 3, Off: true}, nil},
		"turned off with drift":   {ledger.Audit{Findings: ledger.Findings{Excess: 1}, Off: true}, []Cause{Tuples}},
	} {
		var got []Cause
		for _, alarm := range reportOf(c.stored, now).Alarms {
			got = append(got, alarm.Cause)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
