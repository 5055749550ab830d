package snapshot

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// abandonedAfter is how long the chunks of a snapshot that was never finished are spared, in case it still is being written.
const abandonedAfter = 5 * time.Minute

// Store is a deployment's snapshots. It is opened at each use, because ordinary work needs none.
type Store struct {
	JS         jetstream.JetStream
	Deployment string
	Options    stream.OpenOptions
}

// Info describes a snapshot that was finished.
type Info struct {
	Name string `json:"name"`
	eventlog.Position
	Taken time.Time `json:"taken"`
	Bytes uint64    `json:"bytes"`

	subject string
}

func (s Store) bucket() string { return s.Deployment + "_SNAPSHOTS" }

// open makes the stream itself, with the layout of an object store, so that it has a format and a size like the others.
func (s Store) open(ctx context.Context, create bool) (*stream.Stream, error) {
	how := s.Options
	how.ReadOnly = !create
	opened, _, err := stream.Ensure(ctx, s.JS, jetstream.StreamConfig{
		Name: s.StreamName(), Description: "relsync: snapshots of the state", Subjects: []string{s.subject("C.>"), s.subject("M.>")},
		AllowRollup: true, AllowDirect: true,
	}, how)
	return opened, err
}

// StreamName returns the name of the stream under the object store.
func (s Store) StreamName() string { return "OBJ_" + s.bucket() }

func (s Store) subject(rest string) string { return "$O." + s.bucket() + "." + rest }

// List returns the snapshots, newest first.
func (s Store) List(ctx context.Context) (infos []Info, err error) {
	opened, err := s.open(ctx, false)
	if err != nil || opened.Absent {
		return nil, err
	}
	subjects, err := opened.Subjects(ctx, s.subject("M.>"))
	for subject := range subjects {
		message, err := opened.Last(ctx, subject)
		if err != nil {
			return nil, err
		}
		var object jetstream.ObjectInfo
		var info Info
		if json.Unmarshal(message.Data, &object) == nil && !object.Deleted && json.Unmarshal([]byte(object.Description), &info.Position) == nil {
			info.Name, info.Taken, info.Bytes, info.subject = object.Name, message.Time.UTC(), object.Size, s.subject("C."+object.NUID)
			infos = append(infos, info)
		}
	}
	slices.SortFunc(infos, func(a, b Info) int { return cmp.Or(cmp.Compare(b.Sequence, a.Sequence), b.Taken.Compare(a.Taken)) })
	return infos, err
}

// Put stores what write writes. Until it returns nil there is no such snapshot.
func (s Store) Put(ctx context.Context, at eventlog.Position, write func(io.Writer) error) (Info, error) {
	opened, err := s.open(ctx, true)
	if err != nil {
		return Info{}, err
	}
	description, _ := json.Marshal(at)
	w := newChunkWriter(ctx, opened, s, jetstream.ObjectMeta{Name: fmt.Sprintf("%d-%s", at.Sequence, rand.Text()[:8]), Description: string(description)})
	if err = write(w); err == nil {
		err = w.finish()
	}
	if err != nil {
		_ = opened.Purge(context.WithoutCancel(ctx), 0, w.subject) // or else Sweep does
		return Info{}, fmt.Errorf("storing a snapshot: %w", err)
	}
	return Info{w.object.Name, at, time.Now().UTC(), w.object.Size, w.subject}, nil
}

// Read hands a snapshot to read.
func (s Store) Read(ctx context.Context, info Info, read func(*Reader) error) error {
	opened, err := s.open(ctx, false)
	if err != nil {
		return err
	}
	r, err := NewReader(&chunkReader{ctx: ctx, stream: opened, subject: info.subject})
	if err == nil && r.Checkpoint.Position != info.Position {
		err = ErrDamaged
	}
	if err == nil {
		err = read(r)
	}
	if err != nil {
		return fmt.Errorf("snapshot %s: %w", info.Name, err)
	}
	return nil
}

// Delete removes a snapshot.
func (s Store) Delete(ctx context.Context, info Info) error {
	opened, err := s.open(ctx, false)
	if err != nil || opened.Absent {
		return err
	}
	if err := opened.Purge(ctx, 0, s.metaSubject(info.Name)); err != nil {
		return err
	}
	return opened.Purge(ctx, 0, info.subject)
}

// Sweep removes what killed writers have left.
func (s Store) Sweep(ctx context.Context) error {
	opened, err := s.open(ctx, false)
	if err != nil || opened.Absent {
		return err
	}
	chunks, err := opened.Subjects(ctx, s.subject("C.>"))
	infos, listErr := s.List(ctx)
	if err = errors.Join(err, listErr); err != nil {
		return err
	}
	for subject := range chunks {
		if slices.ContainsFunc(infos, func(info Info) bool { return info.subject == subject }) {
			continue
		}
		last, err := opened.Last(ctx, subject)
		if err == nil && time.Since(last.Time) > abandonedAfter {
			err = opened.Purge(ctx, 0, subject)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
