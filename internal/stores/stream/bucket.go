package stream

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Errors of a Bucket, to match with errors.Is.
var (
	ErrConflict = errors.New("another writer changed the key")
	errBehind   = errors.New("the replica that answered is behind")
)

// Bucket is a NATS key-value bucket with pipelined reads and writes.
type Bucket struct {
	*Stream
	// ID changes if the bucket is deleted and made again.
	ID     string
	prefix string
}

// Entry is a key's value. A key that was never written has revision 0.
type Entry struct {
	Key      string
	Value    []byte
	Revision uint64
}

// EnsureBucket opens or creates a bucket that the nats command line can read too.
func EnsureBucket(ctx context.Context, js jetstream.JetStream, name, description string, ttl time.Duration, how OpenOptions) (*Bucket, error) {
	prefix := "$KV." + name + "."
	s, info, err := Ensure(ctx, js, jetstream.StreamConfig{
		Name: "KV_" + name, Description: description, Subjects: []string{prefix + ">"}, MaxAge: ttl,
		MaxMsgsPerSubject: 1, AllowRollup: true, DenyDelete: true, AllowDirect: true,
	}, how)
	if err != nil {
		return nil, err
	}
	return &Bucket{s, ID(info), prefix}, nil
}

// Get reads one key from the bucket's leader.
func (b *Bucket) Get(ctx context.Context, key string) (Entry, error) {
	message, err := b.Last(ctx, b.prefix+key)
	return Entry{key, message.Data, message.Sequence}, err
}

// Put writes each entry if its key is still at the entry's revision, and then
// updates that revision. It is not atomic: after an error, some may be written.
func (b *Bucket) Put(ctx context.Context, entries []Entry) error {
	messages, prefix := make([]*nats.Msg, 0, min(len(entries), window)), keyPrefix(b.JS, b.prefix)
	expecting := func(revision uint64) nats.Header {
		return nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(revision, 10)}}
	}
	// Most keys are new, and the library only reads a header.
	isNew := expecting(0)
	// A message takes far more memory than its entry.
	for part := range slices.Chunk(entries, window) {
		messages = messages[:0]
		for i, entry := range part {
			if messages = append(messages, &nats.Msg{Subject: prefix + entry.Key, Data: entry.Value, Header: isNew}); entry.Revision != 0 {
				messages[i].Header = expecting(entry.Revision)
			}
		}
		revisions, err := b.Append(ctx, messages...)
		for i, revision := range revisions {
			part[i].Revision = revision
		}
		if IsConflict(err) {
			return b.wrap(ErrConflict)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// keyPrefix returns where a bucket's keys are published. A leaf node passes them on only under the domain's API.
func keyPrefix(js jetstream.JetStream, prefix string) string {
	if js.Options().Domain != "" {
		return apiPrefix(js) + prefix
	}
	return prefix
}

// IsConflict reports whether a message was refused because another came first on its subject.
func IsConflict(err error) bool {
	const inACluster = 10164
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || refusal.ErrorCode == inACluster)
}

// Each passes on the entries from a revision on, oldest write first: those whose keys
// match a pattern, or all. A key that is written meanwhile may come twice.
func (b *Bucket) Each(ctx context.Context, from uint64, each func(Entry) error, patterns ...string) error {
	subjects := make([]string, len(patterns))
	for i, pattern := range patterns {
		subjects[i] = b.prefix + pattern
	}
	return b.Scan(ctx, from, math.MaxUint64, func(message Message) error {
		return each(Entry{strings.TrimPrefix(message.Subject, b.prefix), message.Data, message.Sequence})
	}, subjects...)
}

// Forget removes the keys that match a pattern and were last written before a revision.
func (b *Bucket) PurgeKeys(ctx context.Context, pattern string, before uint64) error {
	return b.Purge(ctx, before, b.prefix+pattern)
}
