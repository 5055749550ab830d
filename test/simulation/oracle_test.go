//go:build faults

package simulation

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// oracle knows what relsync has been told, and what the promises make of that.
//
// A tuple is as the newest change that speaks of it says. Where a promise has a limit, that change may
// have failed, and the one before it may hold. So there is a widest and a narrowest lawful state, and
// each of SpiceDB's answers must lie between theirs.
type oracle struct {
	service *service
	// policy is the one that the operator last applied.
	policy policy
	log    logContents
	// told has every change that relsync has been told of. Those that the log lacks are accepted losses.
	told map[*change]bool
	// pruned has the changes whose tuple the operator has pruned.
	pruned map[*change]bool
}

// logContents is what the log has been given. A restore puts back an earlier copy.
type logContents struct {
	deliveries []delivery
	// held has the changes that came as an event or in a reconcile, and mapped those of them that
	// came while the policy could read them.
	held, mapped map[*change]bool
	// dropped has the changes whose dead letter the operator has dropped.
	dropped map[*change]bool
}

type delivery struct {
	*change
	position uint64
}

func (l logContents) clone() logContents {
	return logContents{slices.Clone(l.deliveries), maps.Clone(l.held), maps.Clone(l.mapped), maps.Clone(l.dropped)}
}

// at returns the change whose event is at a position, or nil.
func (l logContents) at(position uint64) *change {
	for _, d := range l.deliveries {
		if d.position == position {
			return d.change
		}
	}
	return nil
}

func newOracle(s *service) *oracle {
	return &oracle{
		service: s, policy: firstPolicy, told: map[*change]bool{}, pruned: map[*change]bool{},
		log: logContents{held: map[*change]bool{}, mapped: map[*change]bool{}, dropped: map[*change]bool{}},
	}
}

func (o *oracle) delivered(c *change, position uint64) {
	o.log.deliveries = append(o.log.deliveries, delivery{c, position})
	o.tell(c)
}

func (o *oracle) tell(c *change) {
	o.told[c] = true
	o.log.held[c] = true
	if o.policy.maps(c.eventType) {
		o.log.mapped[c] = true
	}
}

// applied notes a policy that the operator has applied, with a prune.
func (o *oracle) applied(p policy) {
	o.policy = p
	for c := range o.log.mapped {
		for t := range c.puts {
			if !p.hasRoomFor(t.relation) {
				o.pruned[c] = true
			}
		}
	}
}

// letter is a dead letter that is neither resolved nor dropped.
type letter struct {
	Sequence uint64
	Reason   string
	Error    string
	Revokes  []string
	Omitted  int  `json:"revokes_omitted"`
	Unknown  bool `json:"revokes_unknown"`
}

func (l letter) raisesAlarm() bool { return l.Unknown || l.Omitted > 0 || len(l.Revokes) > 0 }

// warnsOf reports whether the letter says that its event may have failed to revoke by a tuple.
func (l letter) warnsOf(t tuple) bool {
	return l.Unknown || l.Omitted > 0 || slices.ContainsFunc(l.Revokes, func(text string) bool {
		listed, _ := parseTuple(strings.TrimPrefix(text, "+"))
		return listed == t
	})
}

func (o *oracle) lettersOf(c *change, letters []letter) []letter {
	return slices.DeleteFunc(slices.Clone(letters), func(l letter) bool { return o.log.at(l.Sequence) != c })
}

// isLost reports whether an accepted loss took a change, or the creation without which it is skipped.
// That creation may also still be on its way.
func (o *oracle) isLost(c *change) bool {
	return !o.log.held[c] || c.creation != nil && !o.log.held[c.creation]
}

// mayLeaveAccess reports whether the promises let a change fail to narrow access by a tuple.
func (o *oracle) mayLeaveAccess(c *change, t tuple, letters []letter) bool {
	if o.isLost(c) || o.log.dropped[c] {
		return true
	}
	return slices.ContainsFunc(o.lettersOf(c, letters), func(l letter) bool {
		policyCouldNotRead := !o.log.mapped[c]
		return policyCouldNotRead || l.warnsOf(t)
	})
}

// mayWithholdAccess reports whether the promises let a change fail to widen access.
func (o *oracle) mayWithholdAccess(c *change, letters []letter) bool {
	return o.isLost(c) || o.log.dropped[c] || len(o.lettersOf(c, letters)) > 0
}

// history returns the changes that relsync has been told of and that speak of a tuple, newest first.
func (o *oracle) history(t tuple) []*change {
	var changes []*change
	for _, c := range slices.Backward(o.service.changes) {
		if o.told[c] && c.speaksOf(t) {
			changes = append(changes, c)
		}
	}
	return changes
}

// countsAtWidest reports whether a tuple counts in the widest lawful state.
func (o *oracle) countsAtWidest(t tuple, network string, seen observation) bool {
	widens := t.relation != banned
	for _, c := range o.history(t) {
		counts := c.makesCount(t, network, seen.began)
		if counts == widens || !o.mayLeaveAccess(c, t, seen.letters) {
			return counts
		}
	}
	return false
}

// countsAtNarrowest reports whether a tuple counts in the narrowest lawful state.
func (o *oracle) countsAtNarrowest(t tuple, network string, seen observation) bool {
	narrows := t.relation == banned
	for _, c := range o.history(t) {
		counts := c.makesCount(t, network, seen.ended) && !o.pruned[c]
		if counts == narrows || !o.mayWithholdAccess(c, seen.letters) {
			return counts
		}
	}
	return false
}

func (c *change) makesCount(t tuple, network string, now time.Time) bool {
	limit, isPut := c.puts[t]
	return isPut && limit.holds(network, now)
}

// checkRevoked fails if SpiceDB allows what the service has revoked, or never granted.
func (o *oracle) checkRevoked(seen observation) error {
	for _, q := range questions {
		widest := func(t tuple) bool { return o.countsAtWidest(t, q.network, seen) }
		if seen.allowed[q] && !o.policy.allows(q, widest) {
			return fmt.Errorf("SpiceDB allows %s, which the service and the policy do not%s", q, o.explain(q, seen))
		}
	}
	return nil
}

// checkGranted fails if SpiceDB denies what the service has granted.
func (o *oracle) checkGranted(seen observation) error {
	for _, q := range questions {
		narrowest := func(t tuple) bool { return o.countsAtNarrowest(t, q.network, seen) }
		if !seen.allowed[q] && o.policy.allows(q, narrowest) {
			return fmt.Errorf("SpiceDB denies %s, and no dead letter, prune or loss explains it%s", q, o.explain(q, seen))
		}
	}
	return nil
}

// explain lists the tuples that bear on a question, and on which SpiceDB and the newest change differ.
func (o *oracle) explain(q question, seen observation) string {
	var text strings.Builder
	fmt.Fprintf(&text, "\n  the policy is %+v", o.policy)
	all := facts{}
	maps.Copy(all, o.service.truth)
	maps.Copy(all, seen.tuples)
	for _, t := range all.sorted() {
		onResource := t.resource == q.document || t.relation == member
		onSubject := t.subject == q.user || strings.HasSuffix(t.subject, "#member")
		if !onResource || !onSubject {
			continue
		}
		_, isStored := seen.tuples[t]
		history := o.history(t)
		if len(history) > 0 && history[0].makesCount(t, q.network, seen.ended) != isStored {
			fmt.Fprintf(&text, "\n  %s: stored is %t, after %v", t, isStored, history[:min(3, len(history))])
		}
	}
	return text.String()
}

// checkLetters fails for a dead letter with no cause, and for one that raises an alarm with none.
func (o *oracle) checkLetters(seen observation) error {
	for _, l := range seen.letters {
		c := o.log.at(l.Sequence)
		if c == nil || (!c.damaged && everyPolicyMaps(c.eventType)) {
			return fmt.Errorf("a sound message is a dead letter: %+v, %v", l, c)
		}
		if l.raisesAlarm() && c.onlyWidens() {
			return fmt.Errorf("an alarm has no cause: %s revokes nothing, and its letter is %+v", c, l)
		}
		for _, text := range l.Revokes {
			t, _ := parseTuple(strings.TrimPrefix(text, "+"))
			_, isStored := seen.tuples[t]
			if isStored == (t.relation == banned) {
				return fmt.Errorf("an alarm has outlasted its cause: letter %d still lists %s", l.Sequence, text)
			}
		}
	}
	return nil
}

// checkListed fails if SpiceDB allows more after a command than before, and the command did not say so.
func (o *oracle) checkListed(before, after observation, listed listing) error {
	announced := maps.Clone(before.tuples)
	for _, line := range listed.widens {
		t, limit := parseTuple(line[len("+ "):])
		if strings.HasPrefix(line, "+") {
			announced[t] = limit
		} else if t.relation == banned {
			delete(announced, t)
		}
	}
	for _, q := range questions {
		if before.allowed[q] || !after.allowed[q] {
			continue
		}
		allowedBy := func(tuples facts) bool {
			return o.policy.allows(q, func(t tuple) bool {
				limit, found := tuples[t]
				return found && limit.holds(q.network, before.began)
			})
		}
		if !allowedBy(announced) {
			return fmt.Errorf("SpiceDB now allows %s, and the command listed only %q%s", q, listed.widens, o.explain(q, after))
		}
		if allowedBy(before.tuples) && !listed.names(q.permission) {
			return fmt.Errorf("SpiceDB now allows %s by the same tuples, and the command did not name that permission", q)
		}
	}
	return nil
}

// everyPolicyMaps asks the plainest policy, whose mappings all the others have too.
func everyPolicyMaps(eventType string) bool { return policy{}.maps(eventType) }
