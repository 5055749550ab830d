tests:
  - name: the sample events
    events: events.jsonl
    allowed:
      - document:plan#view@user:bob@example.com
      - document:plan#view@user:dee@example.org
      - 'document:plan#edit@user:eve@example.org with {"ip": "10.1.2.3"}'
    denied:
      - document:plan#view@user:cy@example.com
      - document:plan#view@user:fay@example.org
      - document:plan#edit@user:eve@example.org
      - document:draft#view@user:bob@example.com

  - name: a deleted user stays banned from a public document
    events:
      - {type: document.visibility_changed, subject: faq, data: {public: true}}
      - {type: document.user_blocked, subject: faq, data: {email: mal@example.net}}
      - {type: UserDeleted, data: {email: mal@example.net}}
    allowed: ["document:faq#view@user:anyone@example.com"]
    denied: ["document:faq#view@user:mal@example.net"]

  - name: a share that has expired gives nothing
    events:
      - {type: document.shared, subject: plan, data: {shares: [{email: dee@example.org, level: view, until: 2020-01-01T00:00:00Z}]}}
    tuples: []

  - name: an unshare with no list is a dead letter
    events:
      - {type: document.unshared, subject: plan, data: {email: dee@example.org}}
    deadLetters: [missing_field]
