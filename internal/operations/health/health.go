// Package health says whether access is up to date, and waits until it is.
package health

import (
	"context"
	"time"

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

// Check reads the status until it is clearly good or bad, which takes at most some seconds.
func Check(ctx context.Context, read ReadStatus) (Report, error) {
	const interval = 100 * time.Millisecond
	var watch Watch
	for {
		status, err := read(ctx)
		report, verdict := watch.Judge(status, time.Now())
		// After an error, the report still has the part of the status that could be read.
		if err != nil || verdict != Undecided {
			return report, err
		}
		time.Sleep(interval)
	}
}
