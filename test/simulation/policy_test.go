//go:build faults

package simulation

import (
	"strings"
	"text/template"
)

// The relations, as the service knows them. A policy may give viewer another name.
const (
	viewer = "viewer"
	editor = "editor"
	guest  = "guest"
	banned = "banned"
	member = "member"

	otherViewerName = "reader"
)

// policy is one version of the policy. Its fields are all that the operator ever changes.
type policy struct {
	// Editors says that the relation editor exists.
	Editors bool
	// Expiry says that guests expire. Without it, no mapping invites one.
	Expiry bool
	// ViewersEdit widens the permission edit.
	ViewersEdit bool
	// Viewer is the name of the relation viewer, and FormerViewer the one from which it was renamed, if any.
	Viewer, FormerViewer string
}

var firstPolicy = policy{Editors: true, Expiry: true, ViewersEdit: true, Viewer: viewer}

var schemaTemplate = template.Must(template.New("").Parse(`use expiration

caveat on_network(network string, required string) {
	network == required
}

definition user {}

definition group {
	relation member: user | group#member
}

definition document {
	relation {{.Viewer}}: user | group#member
	relation guest: user{{if .Expiry}} with expiration{{end}}
	relation banned: user
{{- if .Editors}}
	relation editor: user | user with on_network
{{- end}}

	permission view = ({{.Viewer}} + guest{{if .Editors}} + editor{{end}}) - banned
	permission edit = (guest{{if .Editors}} + editor{{end}}{{if .ViewersEdit}} + {{.Viewer}}{{end}}) - banned
	// In these two, no other tuple can hide a wrong one.
	permission visit = guest
	permission manage = {{if .Editors}}editor{{else}}nil{{end}}
}
`))

var mappingsTemplate = template.Must(template.New("").Parse(`
{{- if .FormerViewer}}
renames: [{relation: "document#{{.FormerViewer}}", to: {{.Viewer}}}]
{{- end}}
mappings:
  - name: saved
    match: {type: [document.created, document.saved]}
    creates: event.type == 'document.created'
    resource: {type: document, id: data.id}
    set:
      - {relation: {{.Viewer}}, subject: user, id: data.users}
      - {relation: {{.Viewer}}, subject: "group#member", id: data.groups}
      - {relation: banned, subject: user, id: data.banned}
  - {name: deleted, match: {type: document.deleted}, resource: {type: document, id: data.id}, delete: true}
  - name: shared
    match: {type: viewer.added}
    resource: {type: document, id: data.id}
    add:
      - {relation: {{.Viewer}}, subject: user, id: data.users}
      - {relation: {{.Viewer}}, subject: "group#member", id: data.groups}
  - name: unshared
    match: {type: viewer.removed}
    resource: {type: document, id: data.id}
    remove:
      - {relation: {{.Viewer}}, subject: user, id: data.users}
      - {relation: {{.Viewer}}, subject: "group#member", id: data.groups}
  - name: joined
    match: {type: member.added}
    resource: {type: group, id: data.id}
    add:
      - {relation: member, subject: user, id: data.users}
      - {relation: member, subject: "group#member", id: data.groups}
  - name: left
    match: {type: member.removed}
    resource: {type: group, id: data.id}
    remove:
      - {relation: member, subject: user, id: data.users}
      - {relation: member, subject: "group#member", id: data.groups}
  - name: banned
    match: {type: banned.added}
    resource: {type: document, id: data.id}
    add: [{relation: banned, subject: user, id: data.users}]
  - name: pardoned
    match: {type: banned.removed}
    resource: {type: document, id: data.id}
    remove: [{relation: banned, subject: user, id: data.users}]
  - name: uninvited
    match: {type: guest.removed}
    resource: {type: document, id: data.id}
    remove: [{relation: guest, subject: user, id: data.users}]
{{- if .Expiry}}
  - name: invited
    match: {type: guest.added}
    resource: {type: document, id: data.id}
    add: [{relation: guest, subject: user, id: data.users, expires: data.until}]
{{- end}}
{{- if .Editors}}
  - name: promoted
    match: {type: editor.added}
    resource: {type: document, id: data.id}
    add:
      - {relation: editor, subject: user, id: data.users, when: "!has(data.network)"}
      - {relation: editor, subject: user, id: data.users, when: "has(data.network)", caveat: on_network, context: "{'required': data.network}"}
  - name: demoted
    match: {type: editor.removed}
    resource: {type: document, id: data.id}
    remove: [{relation: editor, subject: user, id: data.users}]
{{- end}}
`))

func (p policy) render(t *template.Template) string {
	var text strings.Builder
	if err := t.Execute(&text, p); err != nil {
		panic(err)
	}
	return text.String()
}

// maps reports whether the policy has a mapping for a type of event.
func (p policy) maps(eventType string) bool {
	switch eventType {
	case "editor.added", "editor.removed":
		return p.Editors
	case "guest.added":
		return p.Expiry
	}
	return true
}

// hasRoomFor reports whether the schema allows the service's tuples of a relation.
func (p policy) hasRoomFor(relation string) bool { return p.maps(relation + ".added") }

// following returns the policy with the rename that it needs to take the place of another.
func (p policy) following(previous policy) policy {
	p.FormerViewer = previous.FormerViewer
	if p.Viewer != previous.Viewer {
		p.FormerViewer = previous.Viewer
	}
	return p
}

var permissions = []string{"view", "edit", "visit", "manage"}

// allows is what the schema means, given which tuples count.
func (p policy) allows(q question, counts func(tuple) bool) bool {
	has := func(relation string) bool { return reaches(q.document, relation, q.user, counts) }
	switch {
	case q.permission == "visit":
		return has(guest)
	case q.permission == "manage":
		return p.Editors && has(editor)
	case has(banned):
		return false
	case has(guest), p.Editors && has(editor):
		return true
	}
	return (q.permission == "view" || p.ViewersEdit) && has(viewer)
}

// reaches reports whether a user is in a relation, directly or through groups.
func reaches(resource, relation, user string, counts func(tuple) bool) bool {
	if counts(tuple{resource, relation, user}) {
		return true
	}
	for _, group := range groupsAllowedIn(resource, relation) {
		if counts(tuple{resource, relation, group + "#member"}) && reaches(group, member, user, counts) {
			return true
		}
	}
	return false
}
