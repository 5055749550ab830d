package rig

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/operations/health"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Status is the answer of relsync status.
type Status struct {
	Applied, Last, Lag uint64
	DeadLetters        int `json:"dead_letters"`
	Revoking           int `json:"dead_revocations"`
	Leader             string
	Policy             struct {
		Sequence uint64
		Digest   string
		Applied  bool
	}
	Snapshot struct{ Sequence uint64 }
}

// Settle waits until the whole log is applied. Under the usual settings it spares the process of relsync status.
func (r *Rig) Settle() (status Status) {
	r.T.Helper()
	if r.JS == nil || !slices.Equal(r.usual, append([]string{r.Binary}, r.Env...)) {
		return JSON[Status](r.Run(0, "status", "--wait", "--json", "--timeout", "5m"))
	}
	ctx, cancel := context.WithTimeout(r.T.Context(), 5*time.Minute)
	defer cancel()
	client, err := spicedb.Dial(spicedb.Config{Endpoint: r.SpiceDBAddress, Key: Key, Insecure: true, Namespace: names.DefaultNamespace, Name: names.DefaultName})
	Must(r.T, err)
	defer func() { _ = client.Close() }()
	var d *deployment.Deployment
	Eventually(r.T, "the log", func() error {
		d, err = deployment.Open(ctx, deployment.Config{JS: r.JS, SpiceDB: client, ReadOnly: true, Log: eventlog.Config{Name: names.DefaultName, Prefix: names.DefaultPrefix}})
		return err
	})
	settled, err := health.Await(ctx, health.Reopening(d))
	if err = errors.Join(err, d.Completed(ctx).Monitor.Describe(ctx, &settled)); err != nil || settled.Problem != "" {
		r.T.Fatalf("settling: %v %s", err, settled.Problem)
	}
	data, _ := json.Marshal(settled)
	Must(r.T, json.Unmarshal(data, &status))
	return status
}
