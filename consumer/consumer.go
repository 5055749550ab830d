// Package consumer runs relsync's worker inside another program.
package consumer

import "github.com/relsync/relsync/internal/worker"

type (
	// Config is what a worker needs.
	Config = worker.Config
	// Worker is one worker, active or on standby.
	Worker = worker.Worker
)

// New returns a worker that has not started.
func New(config Config) (*Worker, error) { return worker.New(config) }
