package deployment

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// Snapshots is the store of snapshots, and knows which of them fit the log.
type Snapshots struct {
	snapshot.Store
	log *eventlog.Log
}

// Own returns the snapshots that were taken of this log, newest first. The store can also hold
// those of an earlier log with the same name.
func (s Snapshots) Own(ctx context.Context) ([]snapshot.Info, error) {
	all, listErr := s.List(ctx)
	var own []snapshot.Info
	for _, info := range all {
		err := s.log.Continues(ctx, info.Position)
		if errors.Is(err, eventlog.ErrRecreated) {
			continue
		}
		if err != nil && !errors.Is(err, eventlog.ErrCut) {
			return nil, err
		}
		own = append(own, info)
	}
	return own, listErr
}

// Usable returns those of Own after which the log has lost no message, newest first.
func (s Snapshots) Usable(ctx context.Context) ([]snapshot.Info, error) {
	own, ownErr := s.Own(ctx)
	_, lastLost, gapErr := s.log.NewestGap(ctx)
	usable := slices.DeleteFunc(own, func(info snapshot.Info) bool { return info.Sequence < lastLost })
	return usable, cmp.Or(ownErr, gapErr)
}
