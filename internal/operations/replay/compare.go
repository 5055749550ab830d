package replay

import (
	"cmp"
	"context"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Drift is how SpiceDB differs from a state. A tuple with the wrong caveat is both missing and extra.
type Drift struct {
	Missing, Extra *Tuples
	// Foreign tuples are those that relsync does not answer for. Retired counts those of them that the policy has no room for.
	Foreign *Tuples
	Retired int

	// These are the writes that mend it.
	deletes, changes, additions *Tuples
}

// Clean reports whether SpiceDB holds what the state does.
func (d *Drift) Clean() bool { return d.Missing.Len == 0 && d.Extra.Len == 0 }

// census holds each tuple of a state in 12 bytes. Its hashes have a new seed each time,
// so a difference goes unseen once in some million million runs, and not the next time.
type census struct {
	seed    maphash.Seed
	buckets [1024][]counted
	// firstExpiry is when the first of the tuples ends, or zero.
	firstExpiry time.Time
}

type counted struct {
	high, low uint32
	// rest is a hash of the caveat, above a finding.
	rest uint32
}

type finding = uint32

const (
	missing finding = iota
	found
	changed
	retired
	findings
)

func (c *census) entry(t tuple.Tuple) (counted, *[]counted) {
	key, caveat := t.Hash(c.seed), maphash.String(c.seed, t.Condition.Encode())
	return counted{uint32(key >> 32), uint32(key), uint32(caveat) &^ (findings - 1)}, &c.buckets[key%uint64(len(c.buckets))]
}

func byKey(a, b counted) int { return cmp.Or(cmp.Compare(a.high, b.high), cmp.Compare(a.low, b.low)) }

// find returns the entry with a tuple's key, or nil, and whether the caveat is the same too.
func (c *census) find(t tuple.Tuple) (entry *counted, same bool) {
	wanted, bucket := c.entry(t)
	i, there := slices.BinarySearchFunc(*bucket, wanted, byKey)
	if !there {
		return nil, false
	}
	return &(*bucket)[i], (*bucket)[i].rest&^(findings-1) == wanted.rest
}

func (s *State) count() (c *census, held int, err error) {
	c = &census{seed: maphash.MakeSeed()}
	err = s.eachTuple(func(t tuple.Tuple) error {
		entry, bucket := c.entry(t)
		if s.Policy.Policy.Holds(t) {
			held++
		} else {
			entry.rest |= retired
		}
		if expiry := t.Condition.Expiry; !expiry.IsZero() && (c.firstExpiry.IsZero() || expiry.Before(c.firstExpiry)) {
			c.firstExpiry = expiry
		}
		*bucket = append(*bucket, entry)
		return nil
	})
	for _, bucket := range c.buckets {
		slices.SortFunc(bucket, byKey)
	}
	return c, held, err
}

// compare exports a view of SpiceDB. With prune, foreign tuples count as extra.
func (r *Replay) compare(ctx context.Context, s *State, view deployment.View, prune bool) (*Drift, error) {
	c, held, err := s.count()
	if err != nil {
		return nil, err
	}
	d := &Drift{Extra: r.newTuples(), Foreign: r.newTuples(), deletes: r.newTuples()}
	pruned := policylog.Set(s.Policy.Pruned)
	var exported uint64
	var matched, altered int
	err = view.Export(ctx, func(t tuple.Tuple) error {
		if exported++; exported%1000 == 0 {
			r.options.Progress("reading SpiceDB", exported, 0)
		}
		switch entry, same := c.find(t); {
		case entry == nil, entry.rest%findings == retired:
		case same:
			entry.rest, matched = entry.rest|found, matched+1
			return nil
		default:
			entry.rest, altered = entry.rest|changed, altered+1
			return d.Extra.add(t)
		}
		// A subject of another namespace was never the policy's, so it has not been retired.
		isRetired := !s.Policy.Policy.Holds(t) && !strings.HasPrefix(t.Subject.Type, "/")
		state := s.Edit()
		if prune || isRetired && pruned[policylog.FormOf(t)] || !isRetired && engine.Decides(s.Policy.Policy, state, t) {
			return cmp.Or(state.Err(), d.Extra.add(t), d.deletes.add(t))
		}
		if isRetired {
			d.Retired++
		}
		return cmp.Or(state.Err(), d.Foreign.add(t))
	})
	// What has expired is not missing. The time is taken after the export, because SpiceDB goes by its clock as it reads.
	if now := time.Now(); err == nil && !c.firstExpiry.IsZero() && !c.firstExpiry.After(now) {
		err = s.eachTuple(func(t tuple.Tuple) error {
			if entry, _ := c.find(t); t.Condition.Expired(now) && entry.rest%findings == missing {
				entry.rest, held = entry.rest|retired, held-1
			}
			return nil
		})
	}
	// Those that SpiceDB lacks can be all, so they are not stored a second time.
	lacking := func(n int, kinds ...finding) *Tuples {
		return &Tuples{Len: n, r: r, each: func(each func(tuple.Tuple) error) error {
			if n == 0 {
				return nil
			}
			return s.eachTuple(func(t tuple.Tuple) error {
				if entry, _ := c.find(t); entry != nil && slices.Contains(kinds, entry.rest%findings) {
					return each(t)
				}
				return nil
			})
		}}
	}
	d.Missing, d.changes, d.additions = lacking(held-matched, missing, changed), lacking(altered, changed), lacking(held-matched-altered, missing)
	return d, err
}

// compareNow is compare with SpiceDB as it is.
func (r *Replay) compareNow(ctx context.Context, s *State, prune bool) (*Drift, error) {
	view, err := r.d.Schema.TakeView(ctx, r.view.Cursor.Step)
	if err != nil {
		return nil, err
	}
	r.view = view
	return r.compare(ctx, s, view, prune)
}
