package snapshot

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"hash"
	"io"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// A Store has the layout of a NATS object store, so that the nats command line can read it. An object
// is a run of chunks on one subject, and then a message on another subject that describes it.
//
// The client library's code for that is not used. It waits for ever for a chunk that is gone,
// holds a whole object in memory for a slow reader, and asks replicas that may be stale.

const maxChunkSize = 256 << 10

// chunkWriter writes one object.
type chunkWriter struct {
	ctx          context.Context
	stream       *stream.Stream
	chunkSubject string
	metaSubject  string
	// object and sum describe the chunks that have been sent.
	object jetstream.ObjectInfo
	sum    hash.Hash
	// chunk is being filled. Its capacity is the size of a chunk.
	chunk []byte
}

func (s Store) newChunkWriter(ctx context.Context, opened *stream.Stream, meta jetstream.ObjectMeta) *chunkWriter {
	size := min(maxChunkSize, s.JS.Conn().MaxPayload()/2)
	meta.Opts = &jetstream.ObjectMetaOptions{ChunkSize: uint32(size)}
	// It has the length of the IDs that NATS's own clients give an object.
	id := rand.Text()[:22]
	return &chunkWriter{
		ctx:          ctx,
		stream:       opened,
		chunkSubject: s.chunkSubject(id),
		metaSubject:  s.metaSubject(meta.Name),
		object:       jetstream.ObjectInfo{ObjectMeta: meta, Bucket: s.bucket(), NUID: id},
		sum:          sha256.New(),
		chunk:        make([]byte, 0, size),
	}
}

func (w *chunkWriter) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) {
		room := cap(w.chunk) - len(w.chunk)
		n := min(len(p)-written, room)
		w.chunk = append(w.chunk, p[written:written+n]...)
		written += n
		if n < room {
			break
		}
		if err := w.flush(); err != nil {
			return written, err
		}
	}
	return written, nil
}

func (w *chunkWriter) flush() error {
	if len(w.chunk) == 0 {
		return nil
	}
	w.sum.Write(w.chunk)
	w.object.Size += uint64(len(w.chunk))
	w.object.Chunks++
	_, err := w.stream.Append(w.ctx, &nats.Msg{Subject: w.chunkSubject, Data: w.chunk})
	w.chunk = w.chunk[:0]
	return err
}

// finish sends the last chunk and then the description, with which the object comes to exist.
func (w *chunkWriter) finish() error {
	if err := w.flush(); err != nil {
		return err
	}
	w.object.Digest = jetstream.GetObjectDigestValue(w.sum)
	data, _ := json.Marshal(w.object)
	_, err := w.stream.Append(w.ctx, &nats.Msg{Subject: w.metaSubject, Data: data})
	return err
}

// chunkReader reads one object, a chunk at a time.
// It does not notice a chunk that is gone, but the snapshot's checksum does.
type chunkReader struct {
	ctx     context.Context
	stream  *stream.Stream
	subject string
	// sequence is that of the last chunk that was fetched, and unread is what is left of it.
	sequence uint64
	unread   []byte
}

func (r *chunkReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		chunk, err := r.stream.Next(r.ctx, r.sequence+1, r.subject)
		if err != nil {
			return 0, err
		}
		if chunk.Sequence == 0 {
			return 0, io.EOF
		}
		r.sequence = chunk.Sequence
		r.unread = chunk.Data
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
