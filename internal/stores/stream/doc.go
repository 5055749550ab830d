// Package stream is the JetStream plumbing under relsync's stores. It knows nothing of events or
// records. A Stream is a sequence of messages, a Reader delivers them in order, and a Bucket is a
// key-value store in which every write is a compare-and-swap.
//
// The client library offers much of this, but may answer from a replica that is behind. relsync
// decides from what it reads, so a stale answer could bring back access that was revoked. A read of
// one message therefore goes to the stream's leader, or is checked against it (remote.go).
//
// # The anchored batch read
//
// A worker reads hundreds of keys for each batch, too many to ask for one by one. NATS can return
// many keys in one request, but any replica may answer it. So Bucket.GetMany takes an anchor: a key,
// and a revision at which the caller knows that it was written. Replicas apply a bucket's writes in
// one order, so a replica that has reached the anchor has every write that came before it.
//
// For example, a worker writes doc-1 at revision 41, and then its checkpoint at revision 42. Later
// it reads doc-1 and doc-2, with the checkpoint as the anchor:
//
//  1. A replica answers that it is up to revision 40. Its doc-1 cannot be trusted, so
//     the whole answer is thrown away and the request is sent again.
//  2. A replica answers that it is up to revision 42. It returns doc-1 and the checkpoint. It has no
//     doc-2, which proves that doc-2 had not been written by revision 42.
package stream
