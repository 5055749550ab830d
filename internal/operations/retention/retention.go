// Package retention takes snapshots, and trims the log behind them.
package retention

import "github.com/relsync/relsync/internal/operations/replay"

// The entry points.
var (
	Snapshot       = replay.Snapshot
	PlanCompaction = replay.PlanCompaction
	Compact        = replay.Compact
)
