escapeIds: [usr]
mappings:
  - name: typos
    match: {tpye: a}
    resource: {type: documnet, id: data.id}
    delete: true
  - name: entries
    resource: {type: document, id: dta.id}
    add:
      - {relation: veiwer, subject: user, id: data.a}
      - {relation: view, subject: user, id: data.a}
      - {relation: viewer, subject: "user:*"}
      - {relation: viewer, subject: user}
      - {relation: viewer, subject: user, id: data.a, caveat: on_netwrok}
      - {relation: viewer, subject: user, id: data.a, expires: data.until}
      - {relation: viewer, subject: user, id: item.a, when: "data.a =="}
      - {relation: viewer, subject: user, id: data.a, when: "'yes'"}
  - name: entries
    match: {table: public.a}
    resource: {type: document, id: row.id}
    gives: [{relation: viewer, subject: user, id: row.a}]
