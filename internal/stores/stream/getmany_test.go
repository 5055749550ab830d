package stream

import (
	"errors"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func entryReply(key, revision, previous string) nats.Header {
	return nats.Header{
		jetstream.SubjectHeader:      {bucketPrefix("B") + key},
		jetstream.SequenceHeader:     {revision},
		jetstream.LastSequenceHeader: {previous},
	}
}

func lastReply(previous, upTo, pending string) nats.Header {
	return nats.Header{
		"Status":                     {"204"},
		jetstream.LastSequenceHeader: {previous},
		"Nats-UpTo-Sequence":         {upTo},
		"Nats-Num-Pending":           {pending},
	}
}

func receive(t *testing.T, anchorRevision uint64, headers ...nats.Header) (map[string]Entry, error) {
	t.Helper()
	replies := make(chan *nats.Msg, len(headers))
	for _, header := range headers {
		replies <- &nats.Msg{Header: header}
	}
	bucket := &Bucket{prefix: bucketPrefix("B")}
	entries := map[string]Entry{}
	err := bucket.receiveBatch(t.Context(), replies, Entry{Key: "anchor", Revision: anchorRevision}, entries)
	return entries, err
}

func TestAnAnswerCountsOnlyIfTheReplicaHasReachedTheAnchor(t *testing.T) {
	entries, err := receive(t, 42, entryReply("doc", "41", "0"), lastReply("41", "42", "0"))
	if err != nil || entries["doc"].Revision != 41 {
		t.Errorf("at the anchor: got %v, %v", entries, err)
	}
	entries, err = receive(t, 42, entryReply("doc", "30", "0"), lastReply("30", "40", "0"))
	if !errors.Is(err, errBehind) || len(entries) > 0 {
		t.Errorf("before the anchor: got %v, %v", entries, err)
	}
}

func TestFindingNothingIsRightOnlyWithoutAnAnchor(t *testing.T) {
	noneFound := nats.Header{"Status": {"404"}}
	if _, err := receive(t, 0, noneFound); err != nil {
		t.Errorf("without an anchor: got %v", err)
	}
	if _, err := receive(t, 1, noneFound); !errors.Is(err, errBehind) {
		t.Errorf("with an anchor: got %v", err)
	}
}

func TestAnIncompleteAnswerIsNoticed(t *testing.T) {
	entries, err := receive(t, 1, entryReply("doc", "7", "0"), lastReply("8", "8", "0"))
	if err == nil || len(entries) > 0 {
		t.Errorf("with a lost reply: got %v, %v", entries, err)
	}
	_, err = receive(t, 1, entryReply("doc", "7", "0"), lastReply("7", "8", "1"))
	if !errors.Is(err, errTooLarge) {
		t.Errorf("with a key that did not fit: got %v", err)
	}
}
