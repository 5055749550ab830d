//go:build faults

package simulation

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// The world is small, so that changes often meet.
var (
	documents = []string{"document:plan", "document:memo"}
	groups    = []string{"group:staff", "group:eng", "group:ops"}
	users     = []string{"user:ann", "user:bob", "user:cy", "user:dee"}
	networks  = []string{"office", "home"}
)

// groupsAllowedIn returns the groups that a relation may hold. A group holds only later ones, so there is no cycle.
func groupsAllowedIn(resource, relation string) []string {
	switch relation {
	case viewer:
		return groups
	case member:
		return groups[slices.Index(groups, resource)+1:]
	}
	return nil
}

// tuple has its resource and subject in SpiceDB's notation.
type tuple struct{ resource, relation, subject string }

func (t tuple) String() string { return t.resource + "#" + t.relation + "@" + t.subject }

// condition limits a tuple. The zero value is no limit.
type condition struct {
	network string
	until   time.Time
}

func (c condition) holds(network string, now time.Time) bool {
	return (c.network == "" || c.network == network) && (c.until.IsZero() || now.Before(c.until))
}

type facts map[tuple]condition

func (f facts) sorted() []tuple {
	return slices.SortedFunc(maps.Keys(f), func(a, b tuple) int { return cmp.Compare(a.String(), b.String()) })
}

// change is one thing that the service did, and the event that tells of it.
type change struct {
	// number is its place among all changes. It is also the event's ID and sequence.
	number    int
	eventType string
	resource  string
	data      map[string]any

	// The change ends the tuples that ends matches, if that is set, and then states those in puts.
	ends func(tuple) bool
	puts facts
	// creation is the change that last brought the resource back from a delete, or nil.
	creation *change
	// damaged says that every copy of the event has a field that cannot be read.
	damaged bool
}

func (c *change) String() string {
	return fmt.Sprintf("change %d, %s %.150s", c.number, c.eventType, fmt.Sprint(c.data))
}

func (c *change) speaksOf(t tuple) bool {
	_, isPut := c.puts[t]
	return isPut || c.ends != nil && c.ends(t)
}

// onlyWidens reports whether no access can be left standing if the change fails.
func (c *change) onlyWidens() bool {
	return slices.Contains([]string{"viewer.added", "member.added", "banned.removed"}, c.eventType)
}

// service holds the truth.
type service struct {
	random  *rand.Rand
	truth   facts
	changes []*change
	deleted map[string]bool
	// creations has the change that last brought each document back.
	creations map[string]*change
}

func newService(random *rand.Rand) *service {
	return &service{random: random, truth: facts{}, deleted: map[string]bool{}, creations: map[string]*change{}}
}

// producers are the ways in which the service changes, each with its share of the changes.
var producers = []struct {
	share   int
	produce func(*service) *change
}{
	{3, func(s *service) *change { return s.addTo(viewer) }},
	{4, func(s *service) *change { return s.addTo(member) }},
	{4, func(s *service) *change { return s.addTo(editor) }},
	{3, func(s *service) *change { return s.addTo(guest) }},
	{1, func(s *service) *change { return s.addTo(banned) }},
	{6, func(s *service) *change { return s.removeFrom(viewer, member, guest, banned) }},
	{3, func(s *service) *change { return s.removeFrom(editor) }},
	{2, func(s *service) *change { return s.saveAtRandom(pick(s.random, documents)) }},
	{1, func(s *service) *change { return s.delete(pick(s.random, documents)) }},
}

// next makes a random change.
func (s *service) next() *change {
	var lots []int
	for i, producer := range producers {
		lots = append(lots, slices.Repeat([]int{i}, producer.share)...)
	}
	return producers[pick(s.random, lots)].produce(s)
}

// commit makes a change true.
func (s *service) commit(c *change) *change {
	c.number = len(s.changes) + 1
	c.data["id"] = idOf(c.resource)
	c.creation = s.creations[c.resource]
	if c.ends != nil {
		maps.DeleteFunc(s.truth, func(t tuple, _ condition) bool { return c.ends(t) })
	}
	maps.Copy(s.truth, c.puts)
	s.changes = append(s.changes, c)
	return c
}

func idOf(object string) string {
	_, id, _ := strings.Cut(strings.TrimSuffix(object, "#member"), ":")
	return id
}

// subjectFields lists subjects as events do.
func subjectFields(subjects ...string) map[string]any {
	ids := map[string][]string{"user": {}, "group": {}}
	for _, subject := range subjects {
		kind, _, _ := strings.Cut(subject, ":")
		ids[kind] = append(ids[kind], idOf(subject))
	}
	return map[string]any{"users": ids["user"], "groups": ids["group"]}
}

// addTo adds a random tuple to a relation. If its document is deleted, it creates that in its place.
func (s *service) addTo(relation string) *change {
	t := tuple{pick(s.random, documents), relation, pick(s.random, users)}
	if relation == member {
		t.resource = pick(s.random, groups)
	}
	if s.deleted[t.resource] {
		return s.saveAtRandom(t.resource)
	}
	if allowed := groupsAllowedIn(t.resource, relation); len(allowed) > 0 && oneIn(s.random, 3) {
		t.subject = pick(s.random, allowed) + "#member"
	}
	var limit condition
	switch relation {
	case editor:
		limit.network = pick(s.random, append([]string{""}, networks...))
	case guest:
		lifetime := pick(s.random, []time.Duration{time.Second, 2 * time.Second, 24 * time.Hour})
		limit.until = time.Now().Add(lifetime).Truncate(time.Second)
	}
	return s.add(t, limit)
}

// hasShortInvitations reports whether a guest is about to expire.
func (s *service) hasShortInvitations() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.truth)), func(limit condition) bool {
		left := time.Until(limit.until)
		return left > 0 && left < time.Minute
	})
}

func (s *service) add(t tuple, limit condition) *change {
	data := subjectFields(t.subject)
	if limit.network != "" {
		data["network"] = limit.network
	}
	if !limit.until.IsZero() {
		data["until"] = limit.until.UTC().Format(time.RFC3339)
	}
	return s.commit(&change{eventType: t.relation + ".added", resource: t.resource, data: data, puts: facts{t: limit}})
}

// removeFrom removes a tuple that one of some relations has. If there is none, it removes one that is not there.
func (s *service) removeFrom(relations ...string) *change {
	candidates := slices.DeleteFunc(s.truth.sorted(), func(t tuple) bool {
		return !slices.Contains(relations, t.relation) || strings.HasPrefix(t.subject, crowdPrefix)
	})
	removed := tuple{groups[0], member, "user:nobody"}
	if len(candidates) > 0 {
		removed = pick(s.random, candidates)
	}
	return s.commit(&change{
		eventType: removed.relation + ".removed", resource: removed.resource, data: subjectFields(removed.subject),
		ends: func(t tuple) bool { return t == removed },
	})
}

// revoke makes a change that only narrows access, and that every policy maps.
func (s *service) revoke() *change { return s.removeFrom(viewer, member) }

func (s *service) saveAtRandom(document string) *change {
	viewers := shuffled(s.random, users)[:s.random.IntN(3)]
	if oneIn(s.random, 2) {
		viewers = append(viewers, pick(s.random, groups)+"#member")
	}
	return s.save(document, viewers, shuffled(s.random, users)[:s.random.IntN(2)])
}

const crowdPrefix = "user:crowd"

// saveWithCrowd gives a document more viewers than one record of the ledger holds.
func (s *service) saveWithCrowd(document string) *change {
	viewers := slices.Clone(users)
	for i := range 500 {
		viewers = append(viewers, fmt.Sprint(crowdPrefix, i))
	}
	return s.save(document, viewers, nil)
}

// save replaces a document's viewers and bans, and creates it if it is deleted.
func (s *service) save(document string, viewers, bans []string) *change {
	c := &change{eventType: "document.saved", resource: document, data: subjectFields(viewers...), puts: facts{}}
	c.data["banned"] = subjectFields(bans...)["users"]
	c.ends = func(t tuple) bool { return t.resource == document && (t.relation == viewer || t.relation == banned) }
	for _, subject := range viewers {
		c.puts[tuple{document, viewer, subject}] = condition{}
	}
	for _, subject := range bans {
		c.puts[tuple{document, banned, subject}] = condition{}
	}
	if s.deleted[document] {
		c.eventType = "document.created"
		s.deleted[document] = false
		s.creations[document] = c
	}
	return s.commit(c)
}

// restate saves a document as it is, for an export.
func (s *service) restate(document string) *change {
	subjects := map[string][]string{}
	for _, t := range s.truth.sorted() {
		if t.resource == document {
			subjects[t.relation] = append(subjects[t.relation], t.subject)
		}
	}
	return s.save(document, subjects[viewer], subjects[banned])
}

func (s *service) delete(document string) *change {
	s.deleted[document] = true
	delete(s.creations, document)
	return s.commit(&change{
		eventType: "document.deleted", resource: document, data: map[string]any{},
		ends: func(t tuple) bool { return t.resource == document },
	})
}
