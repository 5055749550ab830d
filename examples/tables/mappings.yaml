escapeIds: [user]

mappings:
  - name: memberships
    match: {table: public.memberships}
    key: row.id
    resource: {type: team, id: row.team_id}
    gives:
      - {relation: member, subject: user, id: row.user_id}
      - {relation: admin, subject: user, id: row.user_id, when: "row.role == 'admin'"}

  - name: projects
    match: {table: public.projects}
    key: row.id
    when: row.archived != true
    ownsResource: true
    resource: {type: project, id: row.id}
    gives:
      - {relation: team, subject: team, id: row.team_id}
      - {relation: guest, subject: user, id: row.guests}
