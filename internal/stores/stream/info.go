package stream

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"
)

// Info returns the stream's present state.
func (s *Stream) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	if s.Absent {
		return &jetstream.StreamInfo{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	info, err := leadersInfo(ctx, s.JS, s.Name)
	return info, s.wrap(err)
}

// Deleted returns the stream's state with the sequences that are gone from its middle.
func (s *Stream) StateWithDeleted(ctx context.Context) (jetstream.StreamState, error) {
	info, err := s.Info(ctx)
	if err == nil && info.State.NumDeleted > 0 {
		info, err = s.details(ctx, jetstream.WithDeletedDetails(true))
	}
	if err != nil {
		return jetstream.StreamState{}, err
	}
	return info.State, nil
}

// Subjects counts the messages on each subject that matches a pattern.
func (s *Stream) Subjects(ctx context.Context, pattern string) (map[string]uint64, error) {
	info, err := s.details(ctx, jetstream.WithSubjectFilter(pattern))
	if err != nil {
		return nil, err
	}
	return info.State.Subjects, nil
}

func (s *Stream) details(ctx context.Context, option jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := s.JS.Stream(ctx, s.Name)
	if err != nil {
		return nil, s.wrap(err)
	}
	info, err := handle.Info(ctx, option)
	return info, s.wrap(err)
}

// leadersInfo refuses the answer of a replica, which NATS gives while a stream has no leader.
func leadersInfo(ctx context.Context, js jetstream.JetStream, name string) (*jetstream.StreamInfo, error) {
	handle, err := js.Stream(ctx, name)
	if err != nil {
		return nil, err
	}
	info := handle.CachedInfo()
	if info.Config.Replicas > 1 && info.Cluster != nil && info.Cluster.Leader == "" {
		return nil, errors.New("it has no leader")
	}
	return info, nil
}
