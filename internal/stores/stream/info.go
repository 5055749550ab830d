package stream

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"
)

// Info returns the stream's present config and state, as its leader sees them.
func (s *Stream) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	if s.Absent {
		return &jetstream.StreamInfo{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := s.JS.Stream(ctx, s.Name)
	if err != nil {
		return nil, s.wrap(err)
	}
	info := handle.CachedInfo()
	// While a stream has no leader a replica answers, and that may be behind.
	leaderless := info.Config.Replicas > 1 && info.Cluster != nil && info.Cluster.Leader == ""
	if leaderless {
		return nil, s.wrap(errors.New("it has no leader"))
	}
	s.placement.Store(info.Cluster)
	return info, nil
}

// StateWithDeleted returns the stream's state with its field Deleted filled in.
// That lists the sequences that are gone from between the first message and the last.
func (s *Stream) StateWithDeleted(ctx context.Context) (jetstream.StreamState, error) {
	info, err := s.Info(ctx)
	if err != nil {
		return jetstream.StreamState{}, err
	}
	if info.State.NumDeleted <= 0 {
		return info.State, nil
	}
	if !s.canListDeleted(info.State) {
		info.State.Deleted, err = s.scanForDeleted(ctx, info.State)
		return info.State, err
	}
	info, err = s.detailedInfo(ctx, jetstream.WithDeletedDetails(true))
	if err != nil {
		return jetstream.StreamState{}, err
	}
	return info.State, nil
}

// Subjects counts the messages on each subject that matches a pattern.
func (s *Stream) Subjects(ctx context.Context, pattern string) (map[string]uint64, error) {
	info, err := s.detailedInfo(ctx, jetstream.WithSubjectFilter(pattern))
	if err != nil {
		return nil, err
	}
	return info.State.Subjects, nil
}

func (s *Stream) detailedInfo(ctx context.Context, detail jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := s.JS.Stream(ctx, s.Name)
	if err != nil {
		return nil, s.wrap(err)
	}
	info, err := handle.Info(ctx, detail)
	return info, s.wrap(err)
}
