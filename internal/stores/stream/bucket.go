package stream

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// ErrConflict means that a key was no longer at the revision that a write expected.
var ErrConflict = errors.New("another writer changed the key")

// Bucket is a NATS key-value bucket that reads and writes many keys at once.
// It is a stream with a subject for each key, which keeps only the last message on each.
type Bucket struct {
	*Stream
	// ID changes if the bucket is deleted and made again.
	ID string
	// prefix and a key make the subject under which the key is stored.
	prefix string
}

// Entry is a key with its value.
type Entry struct {
	Key   string
	Value []byte
	// Revision is the stream's sequence for the key's last write, or 0 if it has none.
	Revision uint64
}

// A bucket's stream and subjects have NATS's own names, so the nats command line can read it.
func bucketStream(bucket string) string { return "KV_" + bucket }
func bucketPrefix(bucket string) string { return "$KV." + bucket + "." }

// publishPrefix returns the prefix under which the keys with a stored prefix are published.
// With a JetStream domain, a leaf node passes writes on only if they go through the domain's API.
func publishPrefix(js jetstream.JetStream, stored string) string {
	if js.Options().Domain != "" {
		return apiPrefix(js) + stored
	}
	return stored
}

// EnsureBucket opens a bucket, and creates it if it is missing.
// A key expires when it has not been written for ttl, or never for 0.
func EnsureBucket(
	ctx context.Context, js jetstream.JetStream, name, description string, ttl time.Duration, options OpenOptions,
) (*Bucket, error) {
	prefix := bucketPrefix(name)
	config := jetstream.StreamConfig{
		Name:              bucketStream(name),
		Description:       description,
		Subjects:          []string{prefix + ">"},
		MaxAge:            ttl,
		MaxMsgsPerSubject: 1,
		AllowRollup:       true,
		DenyDelete:        true,
		AllowDirect:       true,
	}
	s, info, err := Ensure(ctx, js, config, options)
	if err != nil {
		return nil, err
	}
	return &Bucket{Stream: s, ID: ID(info), prefix: prefix}, nil
}

func (b *Bucket) keyOf(subject string) string { return strings.TrimPrefix(subject, b.prefix) }

// Get reads one key from the bucket's leader. Its value must be small, as for Stream.Small.
func (b *Bucket) Get(ctx context.Context, key string) (Entry, error) {
	message, err := b.Last(ctx, b.prefix+key)
	return Entry{Key: key, Value: message.Data, Revision: message.Sequence}, err
}

// Put writes each entry if its key is still at the entry's revision, and then sets the new
// revision in the entry. It is not atomic: after an error, some entries may be written.
func (b *Bucket) Put(ctx context.Context, entries []Entry) error {
	prefix := publishPrefix(b.JS, b.prefix)
	// Most keys in a backlog are new. They can share one header, because the library only reads it.
	expectNoKey := expectRevision(0)
	// A message takes far more memory than its entry, so only a part has messages at a time.
	messages := make([]*nats.Msg, 0, min(len(entries), maxInFlight))
	for part := range slices.Chunk(entries, maxInFlight) {
		messages = messages[:0]
		for _, entry := range part {
			header := expectNoKey
			if entry.Revision != 0 {
				header = expectRevision(entry.Revision)
			}
			messages = append(messages, &nats.Msg{Subject: prefix + entry.Key, Data: entry.Value, Header: header})
		}
		revisions, err := b.Append(ctx, messages...)
		for i, revision := range revisions {
			part[i].Revision = revision
		}
		if IsConflict(err) {
			return b.wrap(ErrConflict)
		}
		if errors.Is(err, nats.ErrMaxPayload) {
			return fmt.Errorf("%w; raise NATS's max_payload to what it was", err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// expectRevision returns the header that makes a write a compare-and-swap.
func expectRevision(revision uint64) nats.Header {
	return nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(revision, 10)}}
}

// Each passes on the entries from a revision on, oldest write first. If patterns are given, it
// passes on only the keys that match one. A key that is written meanwhile may come twice.
func (b *Bucket) Each(ctx context.Context, from uint64, each func(Entry) error, patterns ...string) error {
	subjects := make([]string, len(patterns))
	for i, pattern := range patterns {
		subjects[i] = b.prefix + pattern
	}
	return b.Scan(ctx, from, math.MaxUint64, func(message Message) error {
		return each(Entry{Key: b.keyOf(message.Subject), Value: message.Data, Revision: message.Sequence})
	}, subjects...)
}

// FirstRevision returns the lowest revision, from one on, among the keys that match a pattern, or 0.
func (b *Bucket) FirstRevision(ctx context.Context, from uint64, pattern string) (uint64, error) {
	message, err := b.get(ctx, getRequest{Sequence: from, NextFor: b.prefix + pattern, mayBeLarge: true})
	return message.Sequence, err
}

// PurgeKeys removes the keys that match a pattern and were last written before a revision.
func (b *Bucket) PurgeKeys(ctx context.Context, pattern string, before uint64) error {
	return b.Purge(ctx, before, b.prefix+pattern)
}
