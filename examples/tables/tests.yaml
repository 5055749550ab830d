tests:
  - name: a project moves, keeps its guests, and a deleted row ends its membership
    events: changes.jsonl
    tuples:
      - team:7#admin@user:ann@example.com
      - team:7#member@user:ann@example.com
      - team:7#member@user:bob@example.com
      - project:42#team@team:7
      - project:42#guest@user:dee@example.org
    allowed: ["project:42#view@user:bob@example.com"]
    denied: ["project:42#view@user:cy@example.com"]
