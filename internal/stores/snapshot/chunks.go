package snapshot

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"hash"
	"io"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// The client library's object store is not used for the chunks, though its tools can read them. It waits for
// ever on one that is gone, holds a whole object in memory for a slow reader, and asks replicas that may be stale.

func (s Store) metaSubject(name string) string {
	return s.subject("M." + base64.URLEncoding.EncodeToString([]byte(name)))
}

type chunkWriter struct {
	ctx           context.Context
	stream        *stream.Stream
	object        jetstream.ObjectInfo
	subject, meta string
	sum           hash.Hash
	chunk         []byte
}

func newChunkWriter(ctx context.Context, opened *stream.Stream, s Store, meta jetstream.ObjectMeta) *chunkWriter {
	const largest = 256 << 10
	size := min(largest, s.JS.Conn().MaxPayload()/2)
	meta.Opts = &jetstream.ObjectMetaOptions{ChunkSize: uint32(size)}
	object := jetstream.ObjectInfo{ObjectMeta: meta, Bucket: s.bucket(), NUID: rand.Text()[:22]}
	return &chunkWriter{ctx, opened, object, s.subject("C." + object.NUID), s.metaSubject(meta.Name), sha256.New(), make([]byte, 0, size)}
}

func (w *chunkWriter) Write(p []byte) (written int, err error) {
	for err == nil && written < len(p) {
		n := min(len(p)-written, cap(w.chunk)-len(w.chunk))
		if w.chunk, written = append(w.chunk, p[written:written+n]...), written+n; len(w.chunk) == cap(w.chunk) {
			err = w.flush()
		}
	}
	return written, err
}

func (w *chunkWriter) flush() error {
	if len(w.chunk) == 0 {
		return nil
	}
	w.sum.Write(w.chunk)
	w.object.Size, w.object.Chunks = w.object.Size+uint64(len(w.chunk)), w.object.Chunks+1
	_, err := w.stream.Append(w.ctx, &nats.Msg{Subject: w.subject, Data: w.chunk})
	w.chunk = w.chunk[:0]
	return err
}

func (w *chunkWriter) finish() error {
	if err := w.flush(); err != nil {
		return err
	}
	w.object.Digest = jetstream.GetObjectDigestValue(w.sum)
	data, _ := json.Marshal(w.object)
	_, err := w.stream.Append(w.ctx, &nats.Msg{Subject: w.meta, Data: data})
	return err
}

type chunkReader struct {
	ctx     context.Context
	stream  *stream.Stream
	subject string
	chunk   stream.Message
}

func (r *chunkReader) Read(p []byte) (n int, err error) {
	for len(r.chunk.Data) == 0 {
		next, err := r.stream.Next(r.ctx, r.chunk.Sequence+1, r.subject)
		if err != nil {
			return 0, err
		} else if next.Sequence == 0 {
			return 0, io.EOF
		}
		r.chunk = next
	}
	n = copy(p, r.chunk.Data)
	r.chunk.Data = r.chunk.Data[n:]
	return n, nil
}
