resourceTypes:
  - name: tenant
    idPrefix: tnt
    relationships:
      - {relation: parent, targetTypes: [tennant]}
      - {relation: parent, targetTypes: [tenant]}
      - {relation: with, targetTypes: [{name: tenant, subjectRelation: nobody}]}
      - {relation: grant, targetTypes: [tenant], fields: [grant_id]}
    roleBindingV2: {inheritPermissionsFrom: [parnet], inheritAllActions: maybe}
  - {name: tenant, idPrefix: other}
  - {name: LoadBalancer, idPrefix: tnt}
  - {name: relsync_cursor, idPrefix: has-hyphen}
  - {name: disk, idprefx: dsk, updates: overwrite}
unions:
  - {name: owner, resourceTypes: [owner, nothing]}
actions: [get, get, list_, {name: one, Name: two}]
actionBindings:
  - {actionName: gett, typeName: tenant, conditions: [roleBindingV2: {}]}
  - {actionName: get, typeName: tenant, conditions: [relationshipAction: {relation: grant, actionName: list_}]}
  - {actionName: get, typeName: tenant, conditions: [{roleBinding: {}, relationshipAction: {relation: parent}}]}
  - {actionName: get, typeName: disk}
events: {ignorePrefixes: [tnt]}
specifiers:
  - {key: env, values: [{name: a, parent: b}, {name: b, parent: a}, {name: c, parent: d}, "*"]}
