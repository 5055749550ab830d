// Package sources watches the streams that feed the log.
//
// When someone else's stream captures the events, NATS copies them from that source into the log.
// If the copying fails, a revocation may never arrive. NATS does not tell: it reports a lag of 0 for
// a broken source, and says nothing of messages that expired before it copied them. So Check
// compares each source with the log itself. That works because NATS copies in order, and gives each
// copy a header with the sequence of its original.
//
// # How a loss is found
//
// A lost message is in neither stream, so it shows only against an earlier check. Each check leaves
// a watermark in the ledger: the source's sequence through which every event is accounted for. The
// next check has only the range after that to explain.
//
// For example, the watermark is 100 when the copying stops. An hour later it works again. By then
// the source holds 131 to 150, and the older messages have expired. The log has copies of 101 to
// 110, and of 131 to 140.
//
//  1. A binary search finds the first event in the source that the log lacks, 141. So the lag is 10,
//     and the watermark will move to 140. See lag.go.
//  2. Of 101 to 140, those that the source still has must have been copied, because NATS has passed
//     them. That leaves the 30 that are gone from it, 101 to 130.
//  3. A scan of the log from where it ended at the last check finds copies of 10 of those. The other
//     20 are lost. See loss.go.
//
// The loss is stored with the watermark, and is reported until an operator accepts it. A source
// that is deleted and created again counts from 1 again, and has checks of its own in recreated.go.
package sources
