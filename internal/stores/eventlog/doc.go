// Package eventlog is the log: the one JetStream stream that every change goes through. relsync's
// state is a function of the log alone, so whatever changes the state is first appended here.
//
// # What the log holds
//
// For a deployment called RELSYNC, it has three kinds of message:
//
//   - Events that services publish on the change subjects, <prefix>.changes.>, or on further
//     subjects that the config lists.
//   - Copies of such events from a source. NATS lets only one stream capture a subject. If someone
//     else's stream already captures the events, NATS copies them from there. See sources.go.
//   - relsync's own entries, on relsync.RELSYNC.log.<kind>: policies, commands such as a write to
//     the HTTP API, and markers that retry or drop a dead letter. See entry.go.
//
// Decode tells them apart by subject and never by content. So a service that may only publish
// events cannot pass one off as a policy or a retry.
//
// # Positions
//
// A sequence alone does not name a place, because a stream that is deleted and made again counts
// from 1 again, and one that is restored from an old backup gives out the same sequences twice. So
// a Position also has the log's ID and the time of its message.
//
// For example, a worker has applied the log up to sequence 90. Before it reads on, Continues checks:
//
//   - If the log has another ID, ends before 90, or has a message 90 with another time, then it is
//     not the log that was applied. That is ErrRecreated.
//   - If the log starts at 95, then 91 to 94 are gone and were never applied. That is ErrCut.
//   - If it starts at 91 or before, nothing is missed.
package eventlog
