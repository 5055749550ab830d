package worker

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	// Together these bound what has been read and not yet folded.
	maxWaitingEntries = 4096
	maxWaitingBytes   = 8 << 20
	// importRest is how many batches go as writes after an import has failed.
	importRest = 20
	// drainTimeout is how long a stop waits for the write in flight.
	drainTimeout = 20 * time.Second
)

// session is one unbroken run as the active worker.
type session struct {
	*Worker
	d     *deployment.Deployment
	owner *commit.Owner
	// inForce is the policy at the checkpoint from which the session started.
	inForce *policylog.Version

	entries chan fold.Entry
	room    *semaphore.Weighted
	folded  chan *batch
	written chan *batch
	// lastRead is the last sequence read, and starved says that the reader waits for the next.
	lastRead atomic.Uint64
	starved  atomic.Bool
	// logEnd is the last sequence that the log is known to have.
	logEnd atomic.Uint64
	// settled is the last batch that the ledger holds.
	settled atomic.Pointer[settlement]
}

type settlement struct {
	checkpoint ledger.Checkpoint
	// journal is where the batch starts in the journal.
	journal uint64
}

// runSession takes the cursor and applies the log, until stop or leased ends or something fails.
func (w *Worker) runSession(stop, leased context.Context, ended error) error {
	ctx, cancel := context.WithCancel(leased)
	defer cancel()
	s := &session{
		Worker: w, entries: make(chan fold.Entry, maxWaitingEntries), room: semaphore.NewWeighted(maxWaitingBytes),
		folded: make(chan *batch), written: make(chan *batch, 2),
	}
	interrupt := context.AfterFunc(stop, cancel)
	log, err := s.start(ctx, ended)
	if interrupt(); err != nil {
		return err
	}
	if err := s.owner.Incomplete(); err != nil {
		w.logger.Error("SpiceDB refuses tuples", zap.Error(err))
	}
	w.report(nil)
	w.logger.Info("active", zap.Uint64("sequence", s.owner.Checkpoint.Sequence))

	// A stop ends the intake at once, and leaves the last two stages time to finish.
	// Another stage's failure does not stop the last, which would leave the ledger torn.
	settling := ctx
	group, ctx := errgroup.WithContext(ctx)
	intake, endIntake := context.WithCancel(ctx)
	defer endIntake()
	defer context.AfterFunc(stop, func() {
		endIntake()
		time.AfterFunc(drainTimeout, cancel)
	})()
	takeIn := func(stage func(context.Context) error) {
		group.Go(func() error {
			if err := stage(intake); intake.Err() == nil {
				return err
			}
			return nil
		})
	}
	takeIn(s.read)
	takeIn(newFolder(s).run)
	takeIn(func(ctx context.Context) error { return s.watch(ctx, log) })
	takeIn(s.verifyRegularly)
	takeIn(s.keepHouse)
	group.Go(func() error { return s.write(ctx) })
	group.Go(func() error { return s.settle(settling) })
	return group.Wait()
}

// read decodes and plans messages ahead of the fold.
func (s *session) read(ctx context.Context) error {
	reader, err := s.d.Log.Read(ctx, s.lastRead.Load()+1)
	if err != nil {
		return err
	}
	defer reader.Close()
	// The log could have been replaced between the last check and the reader's start.
	if err := s.d.Log.Continues(ctx, s.settled.Load().checkpoint.Position); err != nil {
		return err
	}
	for preparer := (fold.Preparer{Policies: s.d.Policies.Store, Policy: s.inForce}); ; {
		s.starved.Store(true)
		message, err := reader.Next(ctx)
		if s.starved.Store(false); err != nil {
			return err
		}
		if last := s.lastRead.Swap(message.Sequence); message.Sequence != last+1 {
			return eventlog.GapError(last, message.Sequence)
		}
		s.logEnd.Store(message.Sequence + reader.Pending())
		entry, err := preparer.Prepare(ctx, message)
		if err != nil {
			return err
		}
		if entry.ChangesWholeState() {
			for s.settled.Load().checkpoint.Sequence+1 < entry.Sequence && ctx.Err() == nil {
				sleep(ctx, time.Millisecond)
			}
			return cmp.Or(ctx.Err(), error(turn(entry.Sequence)))
		}
		if err := s.room.Acquire(ctx, weight(entry)); err != nil {
			return err
		}
		select {
		case s.entries <- entry:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func weight(entry fold.Entry) int64 { return int64(min(entry.Size(), maxWaitingBytes)) }

// write commits one batch at a time to SpiceDB.
func (s *session) write(ctx context.Context) error {
	defer close(s.written)
	for b := range s.folded {
		if err := b.fitsNATS(s.config.NATS.MaxPayload()); err != nil {
			return s.suspect.narrow(b, err)
		}
		if err := b.seal(ctx, s); err != nil {
			return err
		}
		started := time.Now()
		revision, err := s.commit(ctx, b)
		s.trace(b, started, err)
		if errors.Is(err, spicedb.ErrRefused) && len(b.updates) > 0 {
			return s.suspect.narrow(b, err)
		} else if err != nil {
			return err
		}
		b.step, b.token = s.owner.Writer.Cursor().Step, string(revision)
		took := time.Since(started)
		// Servers must hear of the write before anyone can learn from the ledger that it is applied.
		s.d.Announcements.Announce(deployment.Announcement{Checkpoint: b.committed(), Unsettled: true})
		s.observe(b, took)
		select {
		case s.written <- b:
			s.awaitCallers(b, took)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// awaitCallers is a group commit for many blocking callers, and does nothing for
// events. Left alone, such callers split into two halves that take turns, and each
// half pays for a whole write. So the next write waits, for no longer than the last
// one took, until most of those who have just been answered are back.
func (s *session) awaitCallers(b *batch, took time.Duration) {
	const few, many, longest = 8, 256, 8 * time.Millisecond
	if b.callers < few || len(b.events) > many {
		return
	}
	back := s.lastRead.Load() + uint64(b.callers)*7/8
	for until := time.Now().Add(min(took, longest)); s.lastRead.Load() < back && time.Now().Before(until); {
		time.Sleep(100 * time.Microsecond)
	}
}

func (s *session) commit(ctx context.Context, b *batch) (spicedb.Revision, error) {
	next := commit.CursorAt(b.checkpoint)
	if b.imports(s.d.SpiceDB.Capacity()) {
		revision, err := s.owner.Writer.Import(ctx, b.updates, next)
		// Where one tuple is not new, more are likely. The next session folds the batch again, into writes.
		if errors.Is(err, spicedb.ErrNotImported) {
			s.importFrom.Store(b.checkpoint.Sequence + importRest*uint64(len(b.events)))
		}
		return revision, err
	} else if !b.oversized {
		return s.owner.Writer.Write(ctx, b.updates, next)
	}
	during := s.owner.Writer.Cursor()
	during.Batch, during.Phase = next.Batch, spicedb.InPieces
	return s.owner.Writer.WritePieces(ctx, b.updates, during, next)
}

// settle copies committed batches into the ledger and the dead letters.
func (s *session) settle(ctx context.Context) error {
	for b := range s.written {
		records, letters := make([]ledger.Entry, len(b.keys)), []stream.Entry(nil)
		var ofLetters []*unsettled
		for i, k := range b.keys {
			records[i] = ledger.Entry{ID: k.key, Record: b.Records()[k.key], Revision: k.inLedger}
			if class, name := record.SplitKey(k.key); class == record.DeadLetters {
				letters, ofLetters = append(letters, stream.Entry{Key: name, Value: records[i].Record, Revision: k.inLetters}), append(ofLetters, k)
			}
		}
		checkpoint := b.committed()
		if err := s.owner.Settle(ctx, records, letters, checkpoint); err != nil {
			return err
		}
		for i, k := range b.keys {
			k.inLedger = records[i].Revision
		}
		for i, k := range ofLetters {
			k.inLetters = letters[i].Revision
		}
		s.settled.Store(&settlement{s.owner.Checkpoint, b.journal})
		s.metrics.letters(checkpoint)
		close(b.settled)
	}
	return nil
}
