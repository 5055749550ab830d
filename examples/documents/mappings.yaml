escapeIds: [user]

mappings:
  - name: joiners
    match: {type: team.member_added}
    resource: {type: team, id: data.team}
    add: [{relation: member, subject: user, id: data.email}]

  - name: leavers
    match: {type: team.member_removed}
    resource: {type: team, id: data.team}
    remove: [{relation: member, subject: user, id: data.email}]

  - name: folders
    match: {type: FolderSaved}
    resource: {type: folder, id: data.folderId}
    set: [{relation: viewer, subject: "team#member", id: data.teams}]

  - name: documents
    match: {type: [document.created, document.moved]}
    creates: event.type == 'document.created'
    resource: {type: document, id: data.document.id}
    set:
      - {relation: parent, subject: folder, id: data.document.folder.id}
      - {relation: owner, subject: user, id: "data.document.?owner.email"}

  - name: visibility
    match: {type: document.visibility_changed}
    resource: {type: document, id: event.subject}
    set: [{relation: viewer, subject: "user:*", when: data.public}]

  - name: shares
    match: {type: document.shared}
    each: data.shares
    resource: {type: document, id: event.subject}
    add:
      - {relation: viewer, subject: user, id: item.email, when: "item.level == 'view'", expires: "item.?until"}
      - {relation: editor, subject: user, id: item.email, when: "item.level == 'edit' && !has(item.cidr)"}
      - {relation: editor, subject: user, id: item.email, when: "item.level == 'edit' && has(item.cidr)", caveat: on_network, context: "{'cidr': item.cidr}"}

  - name: unshares
    match: {type: document.unshared}
    resource: {type: document, id: event.subject}
    remove:
      - {relation: viewer, subject: user, id: data.emails}
      - {relation: editor, subject: user, id: data.emails}

  - name: bans
    match: {type: document.user_blocked}
    resource: {type: document, id: event.subject}
    add: [{relation: banned, subject: user, id: data.email}]

  - {name: deleted documents, match: {type: document.deleted}, resource: {type: document, id: event.subject}, delete: true}
  - {name: new users, match: {type: UserCreated}, resource: {type: user, id: data.email}, creates: true}
  - {name: deleted users, match: {type: UserDeleted}, resource: {type: user, id: data.email}, delete: true}
  - {name: noise, match: {type: [document.viewed, "document.comment.*", "billing.*"]}, ignore: true}
