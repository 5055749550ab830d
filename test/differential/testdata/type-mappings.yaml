# Mappings that go beside types.yaml.
mappings:
  - name: grants
    match: {type: access.changed}
    change:
      verb: data.verb
      id: data.binding
      fields: {resource_id: data.resource, role_id: data.role, subject_ids: data.subjects, specifiers: "data.?only"}
  - name: rosters
    match: {type: roster.changed}
    each: data.entries
    change: {verb: item.verb, id: item.group, fields: {direct_member_ids: item.users}}
  - name: leaving
    match: {type: transferred}
    resource: {type: group, id: data.from}
    remove: [{relation: direct_member, subject: user, id: data.users}]
  - name: joining
    match: {type: transferred}
    when: 10 / data.share > 1
    resource: {type: group, id: data.to}
    add: [{relation: direct_member, subject: user, id: data.users}]
  - name: staff
    match: {natsSubject: "teams.*"}
    eventId: data.id
    sequence: data.?version
    resource: {type: group, id: "nats.subject.split('.')[1]"}
    set: [{relation: direct_member, subject: user, id: data.members}]
  - {name: departures, match: {type: departed}, resource: {type: user, id: event.subject}, delete: true} # in versions 2 3
  - {name: takeover, match: {type: "*.deleted", source: billing}, ignore: true} # in versions 2
  - name: memberships
    match: {table: public.memberships}
    key: row.id
    resource: {type: group, id: row.team}
    gives:
      - {relation: direct_member, subject: user, id: row.user} # in versions 1 3
      - {relation: direct_member, subject: user, id: row.user, when: "row.role != 'guest'"} # in versions 2
  - name: balancers
    match: {table: public.docs}
    key: row.id
    when: row.archived != true
    ownsResource: true
    resource: {type: loadbalancer, id: row.name}
    attributes: {level: row.level}
    gives:
      - {relation: owner, subject: tenant, id: row.folder}
      - {relation: operator, subject: user, id: row.guests} # in versions 2 3
  - {name: rules, match: {table: public.rules}, key: row.id, each: row.docs, resource: {type: loadbalancer, id: item}, gives: [{relation: operator, subject: user, id: row.user}]} # in versions 2 3
