package stream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// keysPerRequest is well within what NATS answers at once.
const keysPerRequest = 400

// GetMany reads keys from any replica that has applied the anchor's revision,
// and so everything that was written before it. Keys with no entry are left out.
func (b *Bucket) GetMany(ctx context.Context, keys []string, anchor Entry) (map[string]Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout+time.Duration(len(keys))*time.Millisecond)
	defer cancel()
	entries := make(map[string]Entry, len(keys))
	for size := keysPerRequest; len(keys) > 0 && !b.Absent; {
		size = min(size, len(keys))
		complete, err := b.getSome(ctx, keys[:size], anchor, entries)
		switch {
		case errors.Is(err, errBehind) && ctx.Err() == nil:
			time.Sleep(2 * time.Millisecond)
		case err != nil:
			return nil, b.wrap(err)
		case complete:
			keys = keys[size:]
		default:
			size = (size + 1) / 2
		}
	}
	return entries, nil
}

// getSome asks for the anchor too, because NATS says how far a replica is only
// when it finds something. It reports false if the keys or the values did not all fit.
func (b *Bucket) getSome(ctx context.Context, keys []string, anchor Entry, entries map[string]Entry) (complete bool, err error) {
	conn := b.JS.Conn()
	request := struct {
		Subjects []string `json:"multi_last"`
		MaxBytes int64    `json:"max_bytes"`
	}{[]string{b.prefix + anchor.Key}, max(readAhead, 3*conn.MaxPayload())}
	for _, key := range keys {
		request.Subjects = append(request.Subjects, b.prefix+key)
	}
	body, _ := json.Marshal(request)
	if len(body) > int(conn.MaxPayload()) && len(keys) > 1 {
		return false, nil
	}
	replies := make(chan *nats.Msg, len(keys)+2)
	subscription, err := conn.ChanSubscribe(conn.NewInbox(), replies)
	if err != nil {
		return false, err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	if err := conn.PublishRequest(apiPrefix(b.JS)+"DIRECT.GET."+b.Name, subscription.Subject, body); err != nil {
		return false, err
	}
	var found []Entry
	for previous := "0"; ; {
		var header nats.Header
		var value []byte
		select {
		case reply := <-replies:
			header, value = reply.Header, reply.Data
		case <-ctx.Done():
			return false, ctx.Err()
		}
		status := header.Get("Status")
		switch {
		case status == "404" && anchor.Revision == 0 && len(found) == 0:
			return true, nil
		case status == "404":
			return false, errBehind
		case status != "" && status != "204":
			return false, fmt.Errorf("reading many keys failed with status %s %s; relsync needs NATS 2.11 or later", status, header.Get("Description"))
		case header.Get(jetstream.LastSequenceHeader) != previous:
			return false, errors.New("a reply was lost")
		case status == "204":
			if upTo, _ := strconv.ParseUint(header.Get("Nats-UpTo-Sequence"), 10, 64); upTo < anchor.Revision {
				return false, errBehind
			}
			for _, entry := range found {
				entries[entry.Key] = entry
			}
			return header.Get("Nats-Num-Pending") == "0", nil
		}
		previous = header.Get(jetstream.SequenceHeader)
		revision, _ := strconv.ParseUint(previous, 10, 64)
		found = append(found, Entry{strings.TrimPrefix(header.Get(jetstream.SubjectHeader), b.prefix), value, revision})
	}
}
