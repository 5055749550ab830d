package rig

import (
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Messages returns all that a stream holds.
func (r *Rig) Messages(name string) (messages []*nats.Msg) {
	r.T.Helper()
	stream := r.Stream(name)
	consumer, err := stream.CreateConsumer(r.T.Context(), jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy})
	Must(r.T, err)
	for left := int(consumer.CachedInfo().NumPending); left > 0; left = int(consumer.CachedInfo().NumPending) - len(messages) {
		batch, err := consumer.Fetch(min(left, 500), jetstream.FetchMaxWait(5*time.Second))
		Must(r.T, err)
		for message := range batch.Messages() {
			messages = append(messages, &nats.Msg{Subject: message.Subject(), Data: message.Data()})
		}
	}
	return messages
}

// BackUpBucket returns a function that puts a bucket back as it is now. No worker may run meanwhile.
func (r *Rig) BackUpBucket(name string) (restore func()) {
	r.T.Helper()
	config, messages := r.Stream(name).CachedInfo().Config, r.Messages(name)
	return func() {
		r.DeleteStreams(name)
		_, err := r.JS.CreateStream(r.T.Context(), config)
		Must(r.T, err)
		for _, message := range messages {
			_, err := r.JS.PublishMsg(r.T.Context(), message)
			Must(r.T, err)
		}
	}
}

// BackUpSpiceDB returns a function that puts its schema and tuples back as they are now. No worker may run meanwhile.
func (r *Rig) BackUpSpiceDB() (restore func()) {
	r.T.Helper()
	schema, _ := r.Schema()
	tuples, err := r.Export()
	Must(r.T, err)
	return func() {
		now, err := r.Export()
		Must(r.T, err)
		r.Delete(now...)
		r.WriteSchema(schema)
		r.Touch(tuples...)
	}
}

// DeleteStreams deletes streams that exist.
func (r *Rig) DeleteStreams(names ...string) {
	r.T.Helper()
	for _, name := range names {
		Must(r.T, r.JS.DeleteStream(r.T.Context(), name))
	}
}

// Streams returns the names of all streams, sorted.
func (r *Rig) Streams() (names []string) {
	r.T.Helper()
	lister := r.JS.StreamNames(r.T.Context())
	for name := range lister.Name() {
		names = append(names, name)
	}
	Must(r.T, lister.Err())
	slices.Sort(names)
	return names
}

// KillAt runs relsync through a proxy, and kills it just after its nth write that matches: to SpiceDB, by method,
// or to NATS, by subject. It reports whether it got that far.
func (r *Rig) KillAt(n int, matches func(what string) bool, args ...string) (process *Process, killed func() bool) {
	r.T.Helper()
	var left atomic.Int64
	left.Store(int64(n))
	proxy, started := r.NewProxy(), make(chan struct{})
	passed := func(what string) {
		if <-started; matches(what) && left.Add(-1) == 0 {
			process.Kill()
		}
	}
	proxy.OnCall(func(call *Call) error {
		defer passed(call.Method)
		return call.Forward()
	})
	proxy.OnPublish(func(message Publication) {
		if left.Load() > 0 {
			message.Forward()
			passed(message.Subject)
		}
	})
	process = Start(r.T, r.Command(append(args, proxy.Flags...)...))
	close(started)
	return process, func() bool { return left.Load() <= 0 }
}

// Writes matches whatever changes SpiceDB or NATS, but the lease.
func Writes(what string) bool {
	return writes.MatchString(what) && !strings.Contains(what, "_LEASE.")
}

var writes = regexp.MustCompile(`/Write|/Import|^\$KV\.|^\$O\.|^relsync\.\w+\.(log|journal)|STREAM\.(CREATE|UPDATE|PURGE|DELETE)`)
