// Package backup writes the whole state to a file, and makes empty servers whole from one. A backup
// has the same bytes as a snapshot.
package backup

import (
	"context"
	"io"
	"time"

	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/sources"
)

// Info describes a backup.
type Info struct {
	Sequence    uint64    `json:"sequence"`
	Time        time.Time `json:"time"`
	Policy      string    `json:"policy"`
	DeadLetters int       `json:"dead_letters"`
	// Alarms are those about lost revocations that were raised when the backup was taken. A restore warns
	// of them, and does not raise them again.
	Alarms []string `json:"alarms,omitempty"`
}

func infoAt(at ledger.Checkpoint) Info {
	return Info{
		Sequence:    at.Sequence,
		Time:        time.Unix(0, at.Time).UTC(),
		Policy:      at.Policy.Digest,
		DeadLetters: at.DeadLetters,
	}
}

// Write writes the state at the end of the log, so events that no worker has applied yet are in it.
// If it meets a damaged record it starts again, so emptyFile may be called twice.
func Write(
	ctx context.Context, d *deployment.Deployment, emptyFile func() (io.Writer, error), options wholestate.Options,
) (Info, error) {
	var info Info
	err := wholestate.Run(ctx, d, options, func(p *wholestate.Pipeline) error {
		loaded, err := p.LoadApplied(ctx)
		if err != nil {
			return err
		}
		if err := p.Transformer.CatchUp(ctx, loaded, transform.End); err != nil {
			return err
		}
		file, err := emptyFile()
		if err != nil {
			return err
		}
		info = infoAt(loaded.State.At)
		info.Alarms, err = alarmsOfLoss(ctx, d)
		if err != nil {
			return err
		}
		return p.Archive.Encode(file, loaded.State, info.Alarms...)
	})
	return info, err
}

// alarmsOfLoss returns the alarms that are kept beside the state, and so would end with a restore.
func alarmsOfLoss(ctx context.Context, d *deployment.Deployment) ([]string, error) {
	var alarms []string
	states, err := d.Monitor.CheckSources(ctx, sources.Look)
	if err != nil {
		return nil, err
	}
	for _, source := range states {
		if source.Lost != "" {
			alarms = append(alarms, "source "+source.Name+" "+source.Lost)
		}
	}
	restored, err := audit.DescribeRestoredPolicy(ctx, d.Policies.Store)
	if restored != "" {
		alarms = append(alarms, restored)
	}
	return alarms, err
}
