// Package console serves web pages for whoever is on call. They are rendered here, from embedded
// files, and call the same operations as the command line.
package console

import (
	"context"
	"crypto/rand"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// pageTimeout bounds the work for one page.
const pageTimeout = 30 * time.Second

// Config is what a console needs.
type Config struct {
	// Name is the deployment's, and Operator goes in the log with each retry and drop.
	Name, Operator string
	// Address is the one that was asked for, whose host name is then no foreign one. It may be empty.
	Address  string
	ReadOnly bool
	// Open opens the deployment, and creates nothing.
	Open   func(context.Context) (*deployment.Deployment, error)
	Policy *inforce.Follower
	// Files is the operator's own policy, or nil.
	Files *policylog.Version
}

// Console is one run of the console.
type Console struct {
	Config
	// token lets a browser in, and formToken shows that a form is one of these pages'.
	token, formToken string
	view             *view
	opened           atomic.Pointer[deployment.Deployment]
	letters          triage.Index
	monitor          monitor
	jobs             jobs
}

// New returns a console with new tokens.
func New(config Config) *Console {
	return &Console{Config: config, token: rand.Text(), formToken: rand.Text(), view: newView()}
}

// URL returns the address that lets a browser in.
func (c *Console) URL(listener net.Listener) string {
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return "http://" + address.String() + "/?token=" + c.token
}

// Prepare reads the status and the dead letters, so that the first page need not wait for them.
func (c *Console) Prepare(ctx context.Context) {
	c.sample(ctx)
	c.readLetters(ctx)
}

func (c *Console) readLetters(ctx context.Context) {
	if d, err := c.stores(ctx); err == nil {
		_, _ = c.letters.Select(ctx, d.Letters, triage.Filter{}, triage.SameState) // a page says what is wrong
	}
}

// Run serves until ctx ends.
func (c *Console) Run(ctx context.Context, listener net.Listener) error {
	var background sync.WaitGroup
	defer background.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	background.Go(func() { every(ctx, sampleInterval, c.sample) })
	background.Go(func() { every(ctx, 5*sampleInterval, c.readLetters) })

	mux := http.NewServeMux()
	for pattern, handle := range map[string]handler{
		"GET /{$}": c.overview, "GET /letters": c.causes, "GET /letters/list": c.list, "GET /letters/{sequence}": c.letter,
		"GET /retry": c.preview(triage.Retry), "GET /drop": c.preview(triage.Drop),
		"POST /retry": c.order(ctx, triage.Retry), "POST /drop": c.order(ctx, triage.Drop), "GET /jobs/{id}": c.job,
		"GET /resource": c.resource, "GET /check": c.check, "GET /policy": c.policy, "GET /policy/{sequence}": c.version, "/": notFound,
	} {
		mux.Handle(pattern, c.serving(handle))
	}
	return serve.Run(ctx, listener, c.guard(listener, mux))
}

func every(ctx context.Context, interval time.Duration, act func(context.Context)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			act(ctx)
		}
	}
}

// stores opens the deployment when it is first there.
func (c *Console) stores(ctx context.Context) (d *deployment.Deployment, err error) {
	if d = c.opened.Load(); d == nil || !d.Complete() {
		if d, err = c.Open(ctx); err != nil {
			return nil, err
		}
		c.opened.Store(d)
	}
	return d, nil
}
