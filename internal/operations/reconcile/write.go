package reconcile

import (
	"context"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// Write appends the corrections to the log. It may be cut short at any point, because no
// correction depends on a later one.
func (p *Plan) Write(ctx context.Context) error {
	appended := 0
	err := p.eachChunk(func(chunk []*nats.Msg) error {
		sequences, err := p.log.Append(ctx, chunk...)
		appended += len(sequences)
		if len(sequences) > 0 {
			p.Last = sequences[len(sequences)-1]
		}
		p.progress.Report("appending corrections", uint64(appended), uint64(p.Corrections))
		return err
	})
	if err != nil {
		return fmt.Errorf("%w; %d corrections were appended, and it is safe to run this again", err, appended)
	}
	return nil
}

// eachChunk passes on the corrections in order, in chunks that fit in memory. The last may be empty.
func (p *Plan) eachChunk(each func([]*nats.Msg) error) error {
	const chunkMessages, chunkBytes = 2000, 4 << 20
	subject := p.log.Subject(eventlog.Kind(planner.Reconciled))
	var chunk []*nats.Msg
	size := 0
	err := p.corrections.Each(scratch.Range{}, func(_ string, payload []byte) error {
		chunk = append(chunk, &nats.Msg{Subject: subject, Data: slices.Clone(payload)})
		size += len(payload)
		if len(chunk) < chunkMessages && size < chunkBytes {
			return nil
		}
		full := chunk
		chunk = nil
		size = 0
		return each(full)
	})
	if err != nil {
		return err
	}
	return each(chunk)
}
