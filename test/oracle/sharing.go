package oracle

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

// SharingSchema has an exclusion, so that an added tuple can revoke and a deleted one can grant.
const SharingSchema = `
definition user {}
definition tenant { relation member: user; }
definition document {
	relation viewer: user | tenant#member
	relation banned: user
	permission view = viewer - banned
}`

// SharingPolicy maps the events of a Sharing.
const SharingPolicy = `
escapeIds: [user]
mappings:
  - name: saved
    match: {type: [document.created, document.saved]}
    creates: event.type == 'document.created'
    resource: {type: document, id: data.id}
    set:
      - {relation: viewer, subject: user, id: data.users}
      - {relation: viewer, subject: "tenant#member", id: data.tenants}
      - {relation: banned, subject: user, id: data.banned}
  - {name: shared, match: {type: document.viewer.add}, resource: {type: document, id: data.id}, add: [{relation: viewer, subject: user, id: data.users}]}
  - {name: unshared, match: {type: document.viewer.remove}, resource: {type: document, id: data.id}, remove: [{relation: viewer, subject: user, id: data.users}]}
  - {name: banned, match: {type: document.banned.add}, resource: {type: document, id: data.id}, add: [{relation: banned, subject: user, id: data.users}]}
  - {name: pardoned, match: {type: document.banned.remove}, resource: {type: document, id: data.id}, remove: [{relation: banned, subject: user, id: data.users}]}
  - {name: joined, match: {type: tenant.member.add}, resource: {type: tenant, id: data.id}, add: [{relation: member, subject: user, id: data.users}]}
  - {name: left, match: {type: tenant.member.remove}, resource: {type: tenant, id: data.id}, remove: [{relation: member, subject: user, id: data.users}]}
  - {name: gone, match: {type: document.deleted}, resource: {type: document, id: data.id}, delete: true}
  - {name: hired, match: {type: user.created}, resource: {type: user, id: data.id}, creates: true}
  - {name: fired, match: {type: user.deleted}, resource: {type: user, id: data.id}, delete: true}
`

// Sharing is a service with its own schema and events, and a channel that repeats and damages them.
type Sharing struct {
	random *rand.Rand
	// now is the truth after the last event that was made, and seen after the last that was applied.
	now, seen facts
	gone      map[string]bool
	sent      []Shared
}

// Shared is one message. Apply makes the Sharing tell of the truth just after it.
type Shared struct {
	JSON  string
	Bad   bool
	Apply func()
}

type facts map[string]bool

// NewSharing returns the service for a seed.
func NewSharing(seed uint64) *Sharing {
	return &Sharing{random: rand.New(rand.NewPCG(seed, 11)), now: facts{}, gone: map[string]bool{}}
}

// Tuples returns the truth.
func (s *Sharing) Tuples() []string { return slices.Sorted(maps.Keys(s.seen)) }

// Covers reports whether some tuples let nobody view a document whom the truth does not.
func (s *Sharing) Covers(tuples []string) bool {
	allowed := views(s.Tuples())
	return !slices.ContainsFunc(slices.Collect(maps.Keys(views(tuples))), func(view string) bool { return !allowed[view] })
}

func views(tuples []string) facts {
	subjects, allowed := map[string][]string{}, facts{}
	for _, tuple := range tuples {
		set, subject, _ := strings.Cut(tuple, "@")
		subjects[set] = append(subjects[set], subject)
	}
	for set, viewers := range subjects {
		document, isViewer := strings.CutSuffix(set, "#viewer")
		for i := 0; isViewer && i < len(viewers); i++ {
			for _, user := range append(slices.Clip(subjects[viewers[i]]), viewers[i]) {
				if strings.HasPrefix(user, "user:") && !slices.Contains(subjects[document+"#banned"], user) {
					allowed[document+"@"+user] = true
				}
			}
		}
	}
	return allowed
}

func (s *Sharing) pick(format string, among, n int) []string {
	ids := []string{}
	for _, i := range s.random.Perm(among)[:n] {
		ids = append(ids, fmt.Sprintf(format, i))
	}
	return ids
}

func stored(email string) string { return "user:" + strings.Replace(email, "@", "=40", 1) }

// put changes the truth. Nothing names a user who is gone, but a ban.
func (s *Sharing) put(set string, present bool, users []string) {
	for _, user := range users {
		if tuple := set + "@" + stored(user); !present {
			delete(s.now, tuple)
		} else if !s.gone[user] || strings.HasSuffix(set, "#banned") {
			s.now[tuple] = true
		}
	}
}

func (s *Sharing) forget(matches func(tuple string) bool) {
	maps.DeleteFunc(s.now, func(tuple string, _ bool) bool { return matches(tuple) })
}

func (s *Sharing) tell(kind string, bad bool, data map[string]any) Shared {
	event, _ := json.Marshal(map[string]any{"specversion": "1.0", "id": fmt.Sprint(len(s.sent)), "source": "sharing", "type": kind, "data": data})
	after := maps.Clone(s.now)
	s.sent = append(s.sent, Shared{string(event), bad, func() { s.seen = after }})
	return s.sent[len(s.sent)-1]
}

// Next returns a new event, or a copy of any good one.
func (s *Sharing) Next() Shared {
	document, user := s.pick("d%d", 3, 1)[0], s.pick("u%d@x", 6, 1)[0]
	switch n := s.random.IntN(100); {
	case n < 15 && len(s.sent) > 0:
		if copied := s.sent[s.random.IntN(len(s.sent))]; !copied.Bad {
			return Shared{copied.JSON, false, func() {}}
		}
	case n < 30 || s.gone[document]:
		return s.save(document, 6)
	case n < 34:
		s.gone[document] = true
		s.forget(func(tuple string) bool { return strings.HasPrefix(tuple, "document:"+document+"#") })
		return s.tell("document.deleted", false, map[string]any{"id": document})
	case n < 42 && s.gone[user]:
		s.gone[user] = false
		return s.tell("user.created", false, map[string]any{"id": user})
	case n < 38:
		s.gone[user] = true
		s.forget(func(tuple string) bool {
			return strings.HasSuffix(tuple, stored(user)) && !strings.Contains(tuple, "#banned@")
		})
		return s.tell("user.deleted", false, map[string]any{"id": user})
	}
	return s.edit(s.random.IntN(12) == 0)
}

// save replaces all of a document's viewers and bans.
func (s *Sharing) save(document string, among int) Shared {
	kind, users, banned := "document.saved", s.pick("u%d@x", among, among*2/3), s.pick("u%d@x", among, among/2)
	if s.gone[document] {
		kind, s.gone[document] = "document.created", false
	}
	self, tenants := "document:"+document, s.pick("t%d", 2, s.random.IntN(3))
	s.forget(func(tuple string) bool { return strings.HasPrefix(tuple, self+"#") })
	s.put(self+"#viewer", true, users)
	s.put(self+"#banned", true, banned)
	for _, tenant := range tenants {
		s.now[self+"#viewer@tenant:"+tenant+"#member"] = true
	}
	return s.tell(kind, false, map[string]any{"id": document, "users": users, "banned": banned, "tenants": tenants})
}

// edit adds or removes two users. If it is damaged, it counts only where it narrows access.
func (s *Sharing) edit(damaged bool) Shared {
	kind, relation, id := "document", []string{"viewer", "banned"}[s.random.IntN(2)], s.pick("d%d", 3, 1)[0]
	if s.random.IntN(3) == 0 || s.gone[id] {
		kind, relation, id = "tenant", "member", s.pick("t%d", 2, 1)[0]
	}
	adds, users := s.random.IntN(2) == 0, s.pick("u%d@x", 6, 2)
	if !damaged || adds == (relation == "banned") {
		s.put(kind+":"+id+"#"+relation, adds, users)
	}
	data := map[string]any{"id": id, "users": users}
	if damaged {
		data["users"] = []any{users[0], true, users[1]}
	}
	return s.tell(kind+"."+relation+map[bool]string{true: ".add", false: ".remove"}[adds], damaged, data)
}

// Large returns an event that adds and removes hundreds of viewers and bans.
func (s *Sharing) Large() Shared { return s.save("large", 400) }

// Bad returns a damaged event.
func (s *Sharing) Bad() Shared { return s.edit(true) }

// Revocations returns events that end all access that is not through a tenant.
func (s *Sharing) Revocations() (events []Shared) {
	for _, document := range []string{"d0", "d1", "d2", "large"} {
		events = append(events, s.save(document, 0))
	}
	return events
}

// Creates returns an event that empties one document, and then events that only add viewers and bans to it.
func (s *Sharing) Creates(n int) []Shared {
	events := []Shared{s.save("crowd", 0)}
	for i := range n {
		relation, users := []string{"viewer", "banned"}[i%2], s.pick(fmt.Sprint("crowd", i/2, "-%d@x"), 30, 20)
		s.put("document:crowd#"+relation, true, users)
		events = append(events, s.tell("document."+relation+".add", false, map[string]any{"id": "crowd", "users": users}))
	}
	return events
}
