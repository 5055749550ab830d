escapeIds: [user]
mappings:
  - name: saves
    match: {type: [created, saved]}
    creates: event.type == 'created'
    resource: {type: doc, id: event.subject}
    set:
      - {relation: viewer, subject: user, id: "data.?users"}
      - {relation: viewer, subject: user, id: "data.?owner"}
      - {relation: viewer, subject: "team#member", id: "data.?teams"}
      - {relation: viewer, subject: "user:*", when: "data.?public"}
  - name: shares
    match: {type: shared}
    each: data.shares
    resource: {type: doc, id: event.subject}
    add:
      - {relation: viewer, subject: user, id: item.email, when: "!has(item.cidr)", expires: "item.?until"}
      - {relation: viewer, subject: user, id: item.email, when: has(item.cidr), caveat: on_network, context: "{'cidr': item.cidr}"}
  - name: edits
    match: {type: "edit*"}
    resource: {type: doc, id: event.subject}
    add:
      - {relation: viewer, subject: user, id: "data.?share"}
      - {relation: banned, subject: user, id: "data.?ban"}
      - {relation: probation, subject: user, id: "data.?warn"}
  - name: undoing
    match: {type: [edited, undone]}
    resource: {type: doc, id: event.subject}
    remove:
      - {relation: viewer, subject: user, id: "data.?unshare"}
      - {relation: banned, subject: user, id: "data.?pardon"}
  - {name: gone, match: {type: deleted}, when: "!has(data.soft)", resource: {type: doc, id: event.subject}, delete: true}
  - {name: hired, match: {type: hired}, resource: {type: user, id: event.subject}, creates: true}
  - {name: fired, match: {type: fired}, resource: {type: user, id: event.subject}, delete: true}
  - {name: noise, match: {type: ["viewed", "billing.*"]}, ignore: true}
  - {name: costly, match: {type: costly}, resource: {type: doc, id: "lists.range(data.n).map(a, lists.range(data.n).map(b, a + b)).size()"}, creates: true}
  - name: plain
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
      - {relation: member, subject: user, id: row.user}
      - {relation: admin, subject: user, id: row.user, when: "row.?role == optional.of('admin')"}
  - name: docs
    match: {table: public.docs}
    key: row.id
    ownsResource: true
    resource: {type: doc, id: row.id}
    gives:
      - {relation: team, subject: team, id: row.team}
      - {relation: viewer, subject: user, id: row.guests}
