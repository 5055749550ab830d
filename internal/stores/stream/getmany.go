package stream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// keysPerRequest is well within what NATS answers at once.
const keysPerRequest = 400

// NATS answers a request for many keys with one reply for each that it has, and then a last reply
// that only has headers. The status of a reply tells which it is.
const (
	statusHeader     = "Status"
	statusEntry      = ""
	statusEndOfBatch = "204"
	statusNoneFound  = "404"

	// The last reply says up to which revision the replica has read, and how many keys did not fit.
	upToHeader    = "Nats-UpTo-Sequence"
	pendingHeader = "Nats-Num-Pending"
)

// A request that ends in one of these is sent again.
var (
	errBehind   = errors.New("the replica that answered is behind")
	errTooLarge = errors.New("the keys or their values do not fit in one request")
)

type getManyRequest struct {
	Subjects []string `json:"multi_last"`
	MaxBytes int64    `json:"max_bytes"`
}

// GetMany reads keys from any replica that has reached the anchor's revision, and so has every
// write before it. The package's comment has an example. Keys that were never written are left out
// of the result, and the anchor may be in it.
func (b *Bucket) GetMany(ctx context.Context, keys []string, anchor Entry) (map[string]Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout+time.Duration(len(keys))*time.Millisecond)
	defer cancel()
	entries := make(map[string]Entry, len(keys))
	if b.Absent {
		return entries, nil
	}
	size := keysPerRequest
	for len(keys) > 0 {
		size = min(size, len(keys))
		err := b.getBatch(ctx, keys[:size], anchor, entries)
		switch {
		case err == nil:
			keys = keys[size:]
		case errors.Is(err, errTooLarge):
			size = (size + 1) / 2
		case errors.Is(err, errBehind) && ctx.Err() == nil:
			time.Sleep(2 * time.Millisecond)
		default:
			return nil, b.wrap(err)
		}
	}
	return entries, nil
}

// getBatch sends one request, and adds what it finds to entries.
func (b *Bucket) getBatch(ctx context.Context, keys []string, anchor Entry, entries map[string]Entry) error {
	conn := b.JS.Conn()
	// A replica says how far it is only when it finds some key, so the anchor is asked for too.
	request := getManyRequest{Subjects: []string{b.prefix + anchor.Key}, MaxBytes: readAhead(conn)}
	for _, key := range keys {
		request.Subjects = append(request.Subjects, b.prefix+key)
	}
	body, _ := json.Marshal(request)
	if len(body) > int(conn.MaxPayload()) && len(keys) > 1 {
		return errTooLarge
	}

	// The library drops a reply if the channel is full. The anchor and the last reply need room too.
	replies := make(chan *nats.Msg, len(keys)+2)
	subscription, err := conn.ChanSubscribe(conn.NewInbox(), replies)
	if err != nil {
		return err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	if err := conn.PublishRequest(apiPrefix(b.JS)+"DIRECT.GET."+b.Name, subscription.Subject, body); err != nil {
		return err
	}
	return b.receiveBatch(ctx, replies, anchor, entries)
}

// receiveBatch reads the replies to one request. It adds nothing to entries
// until the last reply has shown that the replica has reached the anchor.
func (b *Bucket) receiveBatch(
	ctx context.Context, replies <-chan *nats.Msg, anchor Entry, entries map[string]Entry,
) error {
	var found []Entry
	// Each reply names the revision of the one before. Without that, a key
	// whose reply was lost would look like a key that was never written.
	previous := "0"
	for {
		var reply *nats.Msg
		select {
		case reply = <-replies:
		case <-ctx.Done():
			return ctx.Err()
		}
		header := reply.Header
		status := header.Get(statusHeader)
		if status == statusNoneFound {
			// The replica lacks even the anchor, which is right only if that was never written.
			if anchor.Revision == 0 && len(found) == 0 {
				return nil
			}
			return errBehind
		}
		if status != statusEntry && status != statusEndOfBatch {
			return fmt.Errorf("reading many keys failed with status %s %s; relsync needs NATS 2.11 or later",
				status, header.Get("Description"))
		}
		if header.Get(jetstream.LastSequenceHeader) != previous {
			return errors.New("a reply was lost")
		}
		if status == statusEndOfBatch {
			return acceptBatch(header, anchor, found, entries)
		}

		previous = header.Get(jetstream.SequenceHeader)
		revision, _ := strconv.ParseUint(previous, 10, 64)
		key := b.keyOf(header.Get(jetstream.SubjectHeader))
		found = append(found, Entry{Key: key, Value: reply.Data, Revision: revision})
	}
}

// acceptBatch adds what was found to entries, if the headers of the last reply allow that.
func acceptBatch(last nats.Header, anchor Entry, found []Entry, entries map[string]Entry) error {
	upTo, _ := strconv.ParseUint(last.Get(upToHeader), 10, 64)
	if upTo < anchor.Revision {
		return errBehind
	}
	for _, entry := range found {
		entries[entry.Key] = entry
	}
	if last.Get(pendingHeader) != "0" {
		return errTooLarge
	}
	return nil
}
