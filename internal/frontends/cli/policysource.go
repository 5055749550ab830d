package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

var errInvalidPolicy = errors.New("the policy is invalid")

// invalidIsNegative gives an invalid policy status 3. Commands whose own answer
// can be negative leave it at 1, so that it never reads as denied or as drift.
func invalidIsNegative(err error) error {
	if errors.Is(err, errInvalidPolicy) {
		return exitError{exitNegative, err}
	}
	return err
}

// loadPolicy reads the files that the command was given.
func (a *app) loadPolicy() (*policy.Policy, error) {
	if len(a.config.Policy) == 0 {
		return nil, usageError("no policy: pass --policy FILE|FOLDER, or run this where relsync dev runs")
	}
	p, err := policy.Load(a.config.Policy...)
	if err != nil {
		return nil, fmt.Errorf("%w:\n%w", errInvalidPolicy, err)
	}
	a.files = p
	return p, nil
}

// loadWithRules also compiles the attribute rules. The worker does not, so a mistake in them cannot hold up a revocation.
func (a *app) loadWithRules() (*policy.Policy, *abac.Rules, error) {
	p, err := a.loadPolicy()
	if err != nil {
		return nil, nil, err
	}
	rules, err := a.compileRules(p)
	return p, rules, err
}

func (a *app) compileRules(p *policy.Policy) (*abac.Rules, error) {
	rules, err := abac.Load(p, a.config.OIDC.Claims)
	if err != nil {
		return nil, fmt.Errorf("%w:\n%w", errInvalidPolicy, err)
	}
	return rules, nil
}

// ownFiles returns the command's own policy, or nil. Beside dev it has none, because dev keeps the log's up to date.
func (a *app) ownFiles() (*policylog.Version, error) {
	if len(a.config.Policy) == 0 || a.config.PolicyFromDev {
		return nil, nil
	}
	p, err := a.loadPolicy()
	return policylog.FromFiles(p), err
}

// filesOrLog is for the commands that need no server if they are given files.
func (a *app) filesOrLog(ctx context.Context) (*policy.Policy, error) {
	if len(a.config.Policy) > 0 {
		return a.loadPolicy()
	}
	_, newest, err := a.newestPolicy(ctx)
	if err != nil {
		return nil, usageError("no policy: pass --policy FILE|FOLDER, because the log's cannot be had: %v", err)
	}
	return newest.Policy, nil
}

func (a *app) newestPolicy(ctx context.Context) (*deployment.Deployment, *policylog.Version, error) {
	d, err := a.look(ctx)
	if err != nil {
		return nil, nil, err
	}
	newest, err := d.Policies.Newest(ctx)
	if err == nil && newest == nil {
		err = errors.New("the log has no policy yet")
	}
	return d, newest, err
}

// governed is a deployment with the policy that a command follows.
type governed struct {
	*deployment.Deployment
	// policy is the log's, or else files. Files may be nil.
	policy, files *policylog.Version
}

// openGoverned opens the deployment, and finds its policy.
func (a *app) openGoverned(ctx context.Context, readOnly bool) (g governed, err error) {
	if g.files, err = a.ownFiles(); err != nil {
		return g, err
	}
	if g.Deployment, err = a.openUnless(ctx, readOnly); err != nil {
		return g, err
	}
	newest, err := g.Policies.Newest(ctx)
	g.Deployment = g.Under(newest)
	if g.policy = cmp.Or(newest, g.files); err == nil && g.policy == nil {
		err = exitError{exitUsage, inforce.ErrNone}
	}
	return g, err
}

// follow is openGoverned for a command that keeps to the log's policy, and says if its files differ.
func (a *app) follow(ctx context.Context, readOnly bool) (governed, error) {
	g, err := a.openGoverned(ctx, readOnly)
	a.warn(inforce.Notice(g.files, g.policy))
	return g, err
}

// newFollower is for those that must work without NATS too.
func (a *app) newFollower(files *policylog.Version, client *spicedb.Client, open func(context.Context) (*deployment.Deployment, error)) *inforce.Follower {
	return &inforce.Follower{Files: files, Claims: a.config.OIDC.Claims, SpiceDB: client, Open: open}
}

// ownFollower is newFollower for a command's own files and client.
func (a *app) ownFollower(open func(context.Context) (*deployment.Deployment, error)) (*inforce.Follower, error) {
	files, err := a.ownFiles()
	if err != nil {
		return nil, err
	}
	client, err := a.connectSpiceDB()
	return a.newFollower(files, client, open), err
}

func (a *app) warn(notice string) {
	if notice != "" {
		a.say("warning: %s", notice)
	}
}

// noPolicyIsUsage gives the lack of any policy status 2.
func noPolicyIsUsage(follower *inforce.Follower, err error) error {
	if errors.Is(err, inforce.ErrNone) {
		return exitError{exitUsage, err}
	} else if err != nil && follower.Files == nil && follower.Unreachable != nil {
		return fmt.Errorf("%w; pass --policy to do without the log", err)
	}
	return err
}
