package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

const renameSchema = `use expiration
caveat open(on bool) { on }
definition user {}
definition team {
	relation member: user | team#member
}
definition document {
	relation viewer: user | team#member
	relation banned: user | user with open and expiration | team#member
	permission view = viewer - banned
}`

const renameMappings = `mappings:
  - {name: joins, match: {type: join}, resource: {type: team, id: event.subject}, add: [{relation: member, subject: user, id: data.user}]}
  - {name: leaves, match: {type: leave}, resource: {type: team, id: event.subject}, remove: [{relation: member, subject: user, id: data.user}]}
  - {name: nests, match: {type: nest}, resource: {type: team, id: event.subject}, add: [{relation: member, subject: "team#member", id: data.team}]}
  - {name: shares, match: {type: share}, resource: {type: document, id: event.subject}, add: [{relation: viewer, subject: "team#member", id: data.team}]}
  - {name: bans, match: {type: ban}, resource: {type: document, id: event.subject}, add: [{relation: banned, subject: user, id: data.user}]}
  - {name: deletes, match: {type: delete}, resource: {type: user, id: event.subject}, delete: true}
  - {name: creates, match: {type: create}, resource: {type: user, id: event.subject}, creates: true}
`

var newNames = strings.NewReplacer("member", "person", "banned", "blocked")

// useNewNames and useOldNames write the files of the rename and of its reverse.
func useNewNames(r *rig.Rig) {
	r.WriteFile("policy/schema.zed", newNames.Replace(renameSchema))
	r.SetPolicy(newNames.Replace(renameMappings) + `renames: [{relation: "team#member", to: person}, {relation: "document#banned", to: blocked}]`)
}

func useOldNames(r *rig.Rig) {
	r.WriteFile("policy/schema.zed", renameSchema)
	r.SetPolicy(renameMappings + `renames: [{relation: "team#person", to: member}, {relation: "document#blocked", to: banned}]`)
}

func aboutUser(kind, subject, user string) string {
	return happened(kind, subject, fmt.Sprintf(`"user":%q`, user))
}

// plainRelationship is rig.Relationship for a schema with no namespace.
func plainRelationship(tuple string) *v1.Relationship {
	relationship := rig.Relationship(tuple)
	for _, object := range []*v1.ObjectReference{relationship.Resource, relationship.Subject.Object} {
		object.ObjectType = strings.TrimPrefix(object.ObjectType, rig.Namespace)
	}
	return relationship
}

func touchAsAnotherWriter(r *rig.Rig, relationships ...*v1.Relationship) {
	r.T.Helper()
	request := &v1.WriteRelationshipsRequest{}
	for _, relationship := range relationships {
		update := &v1.RelationshipUpdate{Operation: v1.RelationshipUpdate_OPERATION_TOUCH, Relationship: relationship}
		request.Updates = append(request.Updates, update)
	}
	_, err := r.Client.WriteRelationships(r.T.Context(), request)
	rig.Must(r.T, err)
}

// startBeforeRename returns a deployment in which ann and eve may view the plan. Bob is banned by an
// event, and cy and dee by another writer. It also returns the tuples.
func startBeforeRename(t *testing.T) (*rig.Rig, *rig.Process, []string) {
	t.Helper()
	r := start(t, rig.Options{Policy: renameMappings, Zed: renameSchema})
	r.Run(0, "policy", "apply", "--yes")
	worker := r.Worker()
	r.Apply(
		happened("share", "plan", `"team":"all"`), happened("nest", "all", `"team":"eng"`),
		aboutUser("join", "eng", "ann"), aboutUser("join", "eng", "bob"), aboutUser("join", "eng", "cy"), aboutUser("join", "eng", "dee"),
		aboutUser("ban", "plan", "bob"))
	limited := plainRelationship("document:plan#banned@user:dee")
	limited.OptionalCaveat = &v1.ContextualizedCaveat{CaveatName: "open"}
	limited.OptionalExpiresAt = timestamppb.New(time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC))
	touchAsAnotherWriter(r, limited, plainRelationship("team:eng#member@user:eve"),
		plainRelationship("team:out#member@user:cy"), plainRelationship("document:plan#banned@team:out#member"))
	return r, worker, r.Tuples()
}

func underNewNames(tuples []string) (renamed []string) {
	for _, tuple := range tuples {
		renamed = append(renamed, newNames.Replace(tuple))
	}
	return renamed
}

func TestARenameMovesEveryWritersTuplesAndRollsBack(t *testing.T) {
	r, worker, before := startBeforeRename(t)
	r.WriteFile("policy/schema.zed", strings.ReplaceAll(renameSchema, "banned", "blocked"))
	r.SetPolicy(strings.ReplaceAll(renameMappings, "banned", "blocked"))
	r.Run(1, "policy", "apply", "--yes").Has("--prune", `{relation: "document#banned", to: blocked}`)

	useNewNames(r)
	r.Run(0, "policy", "apply", "--yes").Has("~ rename team#member to person", "11 tuples will move", "0 tuples to go")
	r.Expect(underNewNames(before)...)
	r.Run(0, "verify").Has("blocked@user:dee[open][expiration:2099-01-01T00:00:00Z]")
	r.Run(0, "policy", "apply", "--yes").Has("up to date")
	r.Run(0, "history", "document:plan").Has("- document:plan#banned@user:bob", "+ document:plan#blocked@user:bob")

	// The reverse index has moved, so a delete still finds the membership.
	r.Apply(happened("delete", "ann", ""))
	before = slices.DeleteFunc(before, func(tuple string) bool { return strings.HasSuffix(tuple, "ann") })
	worker.Stop()
	useOldNames(r)
	r.Run(0, "policy", "apply", "--yes")
	r.Expect(before...)
	r.Run(0, "verify")
}

// renamedMembers is the model's policy with another name for a group's direct members.
var renamedMembers = strings.ReplaceAll(model.Policy, "direct_member", "own_member")

const memberRename = "\n---\nrenames: [{relation: \"group#direct_member\", to: own_member}]\n"

func ownMember(name string) string {
	return strings.Replace(member("a", name), "direct_member", "own_member", 1)
}

func TestARenameKeepsWhatTheLedgerRemembers(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	r.Touch(member("a", "imported"))
	worker := r.Worker()
	r.Run(0, "import")
	members := func(verb, ids string) string { return rig.Event(verb, "idntgrp-a", `"direct_member_ids":[`+ids+`]`) }
	joined := members("added", `"idntusr-ann","idntusr-bob","idntusr-cy"`)
	r.Apply(joined, members("removed", `"idntusr-ann"`))
	r.Run(0, "compact", "--keep", "0s", "--yes")
	// This is rejected, and leaves bob and cy standing.
	if s := r.Apply(members("updated", `"idntusr-imported","no id"`)); s.Revoking != 1 {
		t.Fatalf("status: %+v", s)
	}

	r.SetPolicy(renamedMembers + memberRename)
	r.Run(1, "schema", "--prune", "--yes").Has("policy apply")
	r.Run(1, "replay", "--prune", "--yes").Has("policy apply")
	r.Run(0, "policy", "apply", "--yes").Has("3 tuples will move")
	r.Run(0, "dlq", "show", "--all").Has("#own_member@")

	// The entry may leave the files. The remap then starts from the snapshot, which has the old name.
	apply(r, renamedMembers)
	r.Apply(joined)
	r.Run(0, "replay", "--yes")
	r.Expect(ownMember("bob"), ownMember("cy"), ownMember("imported"))
	if s := r.Apply(members("removed", `"idntusr-bob","idntusr-cy"`)); s.Revoking != 0 {
		t.Errorf("status: %+v", s)
	}
	r.Expect(ownMember("imported"))
	worker.Stop()
}

func TestARenameReachesOldMessagesAndARestoredSpiceDB(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	r.Touch(member("a", "imported"), member("a", "revoked"))
	worker := r.Worker()
	r.Run(0, "import")
	r.Settle()
	r.Touch(member("a", "foreign"))
	worker.Stop()
	restore := r.BackUpSpiceDB()

	r.SetPolicy(renamedMembers + memberRename)
	worker = r.Service("worker")
	worker.AwaitLog("policy apply")
	r.Run(0, "policy", "apply", "--yes")
	r.Apply(rig.Event("removed", "idntgrp-a", `"direct_member_ids":["idntusr-revoked"]`))
	r.Run(0, "replay", "--yes")
	r.Expect(ownMember("foreign"), ownMember("imported"))
	worker.Stop()

	restore()
	r.Worker()
	r.AwaitTuples(ownMember("foreign"), ownMember("imported"))
}

func TestARenameKeepsTheTuplesOfRows(t *testing.T) {
	options := exampleOptions(t, "tables")
	r := start(t, options)
	r.Worker()
	project := func(op string, lsn int, guests string) string {
		return strings.Replace(rowChange(op, lsn, `{"id":1,"team_id":7,"archived":false,"guests":`+guests+`}`), "memberships", "projects", 1)
	}
	r.Apply(project("c", 1, `["ann","bob"]`))
	toVisitor := strings.NewReplacer("relation: guest", "relation: visitor", "#guest", "#visitor")
	r.WriteFile("policy/schema.zed", strings.ReplaceAll(options.Zed, "guest", "visitor"))
	apply(r, toVisitor.Replace(options.Policy)+"\n---\nrenames: [{relation: \"project#guest\", to: visitor}]")

	r.Apply(project("u", 2, `["__debezium_unavailable_value"]`))
	r.Expect("project:1#team@team:7", "project:1#visitor@user:ann", "project:1#visitor@user:bob")
	r.Apply(project("u", 3, `["bob"]`))
	r.Expect("project:1#team@team:7", "project:1#visitor@user:bob")
}

func TestARenameRefusesToMergeAndPrunesFirst(t *testing.T) {
	r, _, _ := startBeforeRename(t)
	r.WriteFile("policy/schema.zed", strings.NewReplacer("relation viewer: user | team#member", "", "viewer", "banned").Replace(renameSchema))
	r.SetPolicy(`renames: [{relation: "document#viewer", to: banned}]`)
	r.Run(1, "policy", "apply", "--yes", "--prune").Has("3 tuples of its own")

	r.WriteFile("policy/schema.zed", strings.NewReplacer("banned: user | user with open and expiration | team#member", "blocked: user", "banned", "blocked").Replace(renameSchema))
	r.SetPolicy(`renames: [{relation: "document#banned", to: blocked}]`)
	r.Run(1, "policy", "apply", "--yes").Has("1 tuple will move", "2 tuples to go", "--prune")
	r.Run(0, "policy", "apply", "--yes", "--prune")
	onBans := slices.DeleteFunc(r.Tuples(), func(tuple string) bool { return !strings.HasPrefix(tuple, "document:plan#b") })
	rig.Must(t, rig.Compare([]string{"document:plan#blocked@user:bob"}, onBans))
}
