# relsync policy test runs these.
tests:
  - name: a team can view, and only the owner can edit
    events: events.jsonl
    allowed: ["document:plan#view@user:bob@example.com", "document:plan#edit@user:ann@example.com"]
    denied: ["document:plan#edit@user:bob@example.com"]

  - name: leaving a team ends access
    events:
      - {type: document.created, data: {id: plan, owner: ann@example.com, teams: [eng]}}
      - {type: team.member_added, data: {team: eng, email: bob@example.com}}
      - {type: team.member_removed, data: {team: eng, email: bob@example.com}}
    denied: ["document:plan#view@user:bob@example.com"]
