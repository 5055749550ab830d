# IDs of these types may be any text, such as an e-mail address.
escapeIds: [user]

# Each mapping says what some events mean. Values are CEL expressions over event and data.
mappings:
  - name: documents
    match: {type: document.created}
    creates: true
    resource: {type: document, id: data.id}
    set:
      - {relation: owner, subject: user, id: data.owner}
      - {relation: viewer, subject: "team#member", id: "data.?teams"}

  - name: deleted documents
    match: {type: document.deleted}
    resource: {type: document, id: data.id}
    delete: true

  - name: joiners
    match: {type: team.member_added}
    resource: {type: team, id: data.team}
    add:
      - {relation: member, subject: user, id: data.email}

  - name: leavers
    match: {type: team.member_removed}
    resource: {type: team, id: data.team}
    remove:
      - {relation: member, subject: user, id: data.email}
