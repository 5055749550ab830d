# Mappings that go beside schema.zed.
escapeIds: [user]
mappings:
  - name: saves
    match: {type: [doc.created, doc.saved]}
    creates: event.type == 'doc.created'
    resource: {type: doc, id: event.subject}
    attributes: {level: "data.?level", tags: "data.?tags"}
    set:
      - {relation: folder, subject: folder, id: data.folder}
      - {relation: viewer, subject: user, id: "data.?users"}
      - {relation: viewer, subject: user, id: "data.?owner", expires: "data.?until"}
      - {relation: viewer, subject: "team#member", id: "data.?teams"}
      - {relation: viewer, subject: "user:*", when: "data.?public"} # in versions 1 2
      - {relation: editor, subject: user, id: "data.?owner"} # in versions 2
      - {relation: banned, subject: user, id: "data.?ban"}
      - {relation: probation, subject: user, id: "data.?warn"}
  - name: shares
    match: {type: doc.shared}
    each: data.shares
    resource: {type: doc, id: item.doc}
    add:
      - {relation: viewer, subject: user, id: item.user, when: "!has(item.cidr)", expires: "item.?until"}
      - {relation: viewer, subject: user, id: item.user, when: has(item.cidr), expires: "item.?until", caveat: on_network, context: "{'cidr': item.cidr}"}
  - name: additions
    match: {type: [doc.edited, doc.added]}
    resource: {type: doc, id: event.subject}
    add:
      - {relation: viewer, subject: user, id: "data.?share"}
      - {relation: banned, subject: user, id: "data.?ban", expires: "data.?until"}
      - {relation: banned, subject: "team#member", id: "data.?teams"}
      - {relation: probation, subject: user, id: "data.?warn", expires: "data.?until"}
      - {relation: probation, subject: user, id: "data.?watch"}
  - name: removals
    match: {type: [doc.edited, doc.removed]}
    resource: {type: doc, id: event.subject}
    remove:
      - {relation: viewer, subject: user, id: "data.?unshare"}
      - {relation: banned, subject: user, id: "data.?pardon"}
      - {relation: probation, subject: user, id: "data.?clear"}
  - {name: docs go, match: {type: [doc.deleted, doc.replaced]}, when: "!has(data.soft)", resource: {type: doc, id: event.subject}, delete: true}
  - name: successors
    match: {type: doc.replaced}
    creates: true
    resource: {type: doc, id: data.successor}
    add: [{relation: viewer, subject: user, id: data.users}]
  - name: folders
    match: {type: folder.saved}
    creates: true
    resource: {type: folder, id: event.subject}
    set:
      - {relation: parent, subject: folder, id: data.parent}
      - {relation: viewer, subject: "team#member", id: data.teams}
  - {name: folders go, match: {type: folder.deleted}, resource: {type: folder, id: event.subject}, delete: true} # in versions 2 3
  - {name: users come, match: {type: user.created}, resource: {type: user, id: event.subject}, creates: true}
  - {name: users go, match: {type: user.deleted}, resource: {type: user, id: event.subject}, delete: true}
  - {name: teams come, match: {type: team.created}, resource: {type: team, id: event.subject}, creates: true}
  - {name: teams go, match: {type: team.deleted}, resource: {type: team, id: event.subject}, delete: true} # in versions 2 3
  - {name: noise, match: {type: "billing.*"}, ignore: true}
  - name: leaving
    match: {type: transferred}
    resource: {type: team, id: data.from}
    remove: [{relation: member, subject: user, id: data.users}]
  - name: joining
    match: {type: transferred}
    when: 10 / data.share > 1
    resource: {type: team, id: data.to}
    add: [{relation: member, subject: user, id: data.users}]
  - name: staff
    match: {natsSubject: "teams.*"}
    eventId: data.id
    sequence: data.?version
    resource: {type: team, id: "nats.subject.split('.')[1]"}
    set: [{relation: member, subject: user, id: data.members}]

  - name: memberships
    match: {table: public.memberships}
    key: row.id
    resource: {type: team, id: row.team}
    gives:
      - {relation: member, subject: user, id: row.user} # in versions 1 3
      - {relation: member, subject: user, id: row.user, when: "row.role != 'guest'"} # in versions 2
      - {relation: admin, subject: user, id: row.user, when: "row.role == 'admin'"} # in versions 1 2
  - name: docs
    match: {table: public.docs}
    key: row.id # in versions 1 2
    key: row.name # in versions 3
    when: row.archived != true
    ownsResource: true
    resource: {type: doc, id: row.name}
    attributes: {level: row.level}
    gives:
      - {relation: folder, subject: folder, id: row.folder}
      - {relation: viewer, subject: user, id: row.guests, expires: row.until}
      - {relation: viewer, subject: "user:*", when: "row.level == 'open'"} # in versions 1 2
  - name: rules
    match: {table: public.rules}
    key: [row.id, row.role]
    each: row.docs
    resource: {type: doc, id: item}
    gives:
      - {relation: viewer, subject: user, id: row.user, when: "row.role == 'admin'", expires: row.until, caveat: on_network, context: "{'cidr': row.cidr}"}
      - {relation: banned, subject: user, id: row.user, when: "row.role == 'guest'", expires: row.until}
      - {relation: probation, subject: user, id: row.user, when: "row.role == 'member'"}
