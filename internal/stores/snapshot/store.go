package snapshot

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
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

// abandonedAfter is how long an unfinished snapshot may go without a new chunk before Sweep removes it.
const abandonedAfter = 5 * time.Minute

// Store is a deployment's snapshots in NATS. Ordinary work needs none of them,
// so each method opens the stream for itself, and only Put creates it.
type Store struct {
	JS         jetstream.JetStream
	Deployment string
	// Options give the stream's replicas and size. Their ReadOnly has no effect.
	Options stream.OpenOptions
}

// Info describes a snapshot that was finished.
type Info struct {
	Name string `json:"name"`
	eventlog.Position
	Taken time.Time `json:"taken"`
	Bytes uint64    `json:"bytes"`

	chunkSubject string
}

// StreamName returns the name of the stream under the object store.
func (s Store) StreamName() string { return "OBJ_" + s.bucket() }

func (s Store) bucket() string { return s.Deployment + "_SNAPSHOTS" }

func (s Store) subject(rest string) string { return "$O." + s.bucket() + "." + rest }
func (s Store) allChunkSubjects() string   { return s.subject("C.>") }
func (s Store) allMetaSubjects() string    { return s.subject("M.>") }

func (s Store) chunkSubject(objectID string) string { return s.subject("C." + objectID) }

func (s Store) metaSubject(name string) string {
	return s.subject("M." + base64.URLEncoding.EncodeToString([]byte(name)))
}

// open returns the stream, which is Absent if no snapshot was ever stored.
func (s Store) open(ctx context.Context) (*stream.Stream, error) {
	return s.ensure(ctx, stream.OpenOptions{ReadOnly: true})
}

func (s Store) openOrCreate(ctx context.Context) (*stream.Stream, error) {
	options := s.Options
	options.ReadOnly = false
	return s.ensure(ctx, options)
}

// ensure does not ask the client library for an object store,
// so that the stream gets a format and a size like relsync's others.
func (s Store) ensure(ctx context.Context, options stream.OpenOptions) (*stream.Stream, error) {
	config := jetstream.StreamConfig{
		Name:        s.StreamName(),
		Description: "relsync: snapshots of the state",
		Subjects:    []string{s.allChunkSubjects(), s.allMetaSubjects()},
		AllowRollup: true,
		AllowDirect: true,
	}
	opened, _, err := stream.Ensure(ctx, s.JS, config, options)
	return opened, err
}

// List returns the snapshots, the one at the latest position first.
func (s Store) List(ctx context.Context) ([]Info, error) {
	opened, err := s.open(ctx)
	if err != nil || opened.Absent {
		return nil, err
	}
	subjects, err := opened.Subjects(ctx, s.allMetaSubjects())
	if err != nil {
		return nil, err
	}
	var infos []Info
	for subject := range subjects {
		meta, err := opened.Last(ctx, subject)
		if err != nil {
			return nil, err
		}
		if info, ok := s.decodeInfo(meta); ok {
			infos = append(infos, info)
		}
	}
	slices.SortFunc(infos, func(a, b Info) int {
		return cmp.Or(cmp.Compare(b.Sequence, a.Sequence), b.Taken.Compare(a.Taken))
	})
	return infos, nil
}

// decodeInfo reads the message that describes an object.
// It reports false if the object has been deleted, or is no snapshot.
func (s Store) decodeInfo(meta stream.Message) (Info, bool) {
	var object jetstream.ObjectInfo
	err := json.Unmarshal(meta.Data, &object)
	if err != nil || object.Deleted {
		return Info{}, false
	}
	var position eventlog.Position
	if err := json.Unmarshal([]byte(object.Description), &position); err != nil {
		return Info{}, false
	}
	return Info{
		Name:         object.Name,
		Position:     position,
		Taken:        meta.Time.UTC(),
		Bytes:        object.Size,
		chunkSubject: s.chunkSubject(object.NUID),
	}, true
}

// Put stores what write writes, as the snapshot at a position. List shows it only once it is complete.
func (s Store) Put(ctx context.Context, at eventlog.Position, write func(io.Writer) error) (Info, error) {
	opened, err := s.openOrCreate(ctx)
	if err != nil {
		return Info{}, err
	}
	// With the position in the description, List need not read any snapshot.
	description, _ := json.Marshal(at)
	w := s.newChunkWriter(ctx, opened, jetstream.ObjectMeta{
		Name:        fmt.Sprintf("%d-%s", at.Sequence, rand.Text()[:8]),
		Description: string(description),
	})
	err = write(w)
	if err == nil {
		err = w.finish()
	}
	if err != nil {
		// If this fails too, Sweep removes the chunks later.
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), stream.Timeout)
		defer cancel()
		_ = opened.Purge(cleanup, 0, w.chunkSubject)
		return Info{}, fmt.Errorf("storing a snapshot: %w", err)
	}
	return Info{
		Name:         w.object.Name,
		Position:     at,
		Taken:        time.Now().UTC(),
		Bytes:        w.object.Size,
		chunkSubject: w.chunkSubject,
	}, nil
}

// Read opens a snapshot and hands it to read.
func (s Store) Read(ctx context.Context, info Info, read func(*Reader) error) error {
	opened, err := s.open(ctx)
	if err != nil {
		return err
	}
	chunks := &chunkReader{ctx: ctx, stream: opened, subject: info.chunkSubject}
	if err := readAt(chunks, info.Position, read); err != nil {
		return fmt.Errorf("snapshot %s: %w", info.Name, err)
	}
	return nil
}

// readAt hands a snapshot to read, if it is at the position that its description gave.
func readAt(from io.Reader, position eventlog.Position, read func(*Reader) error) error {
	r, err := NewReader(from)
	if err != nil {
		return err
	}
	if r.Checkpoint.Position != position {
		return ErrDamaged
	}
	return read(r)
}

// Delete removes a snapshot. The description goes first, so that none is listed without its chunks.
func (s Store) Delete(ctx context.Context, info Info) error {
	opened, err := s.open(ctx)
	if err != nil || opened.Absent {
		return err
	}
	if err := opened.Purge(ctx, 0, s.metaSubject(info.Name)); err != nil {
		return err
	}
	return opened.Purge(ctx, 0, info.chunkSubject)
}

// Sweep removes the chunks that belong to no snapshot. A process that is killed can leave some.
func (s Store) Sweep(ctx context.Context) error {
	opened, err := s.open(ctx)
	if err != nil || opened.Absent {
		return err
	}
	subjects, subjectsErr := opened.Subjects(ctx, s.allChunkSubjects())
	infos, listErr := s.List(ctx)
	if err := errors.Join(subjectsErr, listErr); err != nil {
		return err
	}
	for subject := range subjects {
		isFinished := slices.ContainsFunc(infos, func(info Info) bool { return info.chunkSubject == subject })
		if isFinished {
			continue
		}
		lastChunk, err := opened.Last(ctx, subject)
		if err != nil {
			return err
		}
		if time.Since(lastChunk.Time) <= abandonedAfter {
			continue
		}
		if err := opened.Purge(ctx, 0, subject); err != nil {
			return err
		}
	}
	return nil
}
