// Package health says whether access is up to date, and waits until it is.
package health

import (
	"context"
	"time"

	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// ReadStatus returns a deployment's status as it is now.
type ReadStatus func(context.Context) (deployment.Status, error)

// Reopening reads the status of a deployment that may still be starting. Each read first opens the
// stores that have been made since the last.
func Reopening(d *deployment.Deployment) ReadStatus {
	return func(ctx context.Context) (deployment.Status, error) {
		d = d.Completed(ctx)
		return d.Monitor.Status(ctx)
	}
}

// Read returns the status with the audit's report, and does not judge it. After an error, it still has
// the part that could be read.
func Read(ctx context.Context, d *deployment.Deployment) (report Report, err error) {
	// The status comes first. A rebuild stores its findings before it stops showing there.
	report.Status, err = d.Monitor.Status(ctx)
	if err != nil {
		return report, err
	}
	report.Audit, err = audit.Read(ctx, d)
	return report, err
}

// Check reads the status until it is clearly good or bad, which takes at most some seconds.
func Check(ctx context.Context, d *deployment.Deployment) (Report, error) {
	const interval = 100 * time.Millisecond
	var watch Watch
	for {
		status, err := Read(ctx, d)
		report, verdict := watch.Judge(status, time.Now())
		if err != nil || verdict != Undecided {
			return report, err
		}
		time.Sleep(interval)
	}
}
