# A line that ends in "in versions" and some numbers belongs only to those versions of the policy.
# Version 2 widens version 1, and version 3 retires much of both.
expiringBindings: true # in versions 1 2
events: {ignorePrefixes: [loadprt]}
specifiers:
  - key: env
    values:
      - {name: prod}
      - {name: test}
      - {name: dev, parent: test} # in versions 1 2
  - {key: region, values: [eu, us]} # in versions 2 3
rbac:
  roleResource: {name: rolev2, idPrefix: permrv2}
  roleBindingResource: {name: rolebinding, idPrefix: permrbn}
  roleSubjectTypes: [user, client]
  roleOwners: [tenant]
  roleBindingSubjects: [user, client, {name: group, subjectRelation: member}]
resourceTypes:
  - {name: user, idPrefix: idntusr, attributes: [level]}
  - {name: client, idPrefix: idntcli}
  - name: tenant
    idPrefix: tnntten
    relationships: [{relation: parent, targetTypes: [tenant]}]
    roleBindingV2: {inheritPermissionsFrom: [parent], inheritAllActions: true}
  - name: group
    idPrefix: idntgrp
    relationships:
      - {relation: direct_member, targetTypes: [user, client]} # in versions 1 2
      - {relation: direct_member, targetTypes: [user]} # in versions 3
      - {relation: subgroup, targetTypes: [group]}
  - name: loadbalancer
    idPrefix: loadbal
    attributes: [tags, level]
    relationships:
      - {relation: owner, targetTypes: [tenant]}
      - {relation: operator, targetTypes: [user, {name: group, subjectRelation: member}]} # in versions 2 3
    roleBindingV2: {inheritPermissionsFrom: [owner], inheritAllActions: true}
  - name: address # in versions 1 2
  - name: ip_address # in versions 3
    idPrefix: ipamadr
    updates: replace
    attributes: [tags]
    relationships:
      - {relation: block, targetTypes: [tenant], fields: [block_type_id]}
      - {relation: holder, targetTypes: [user, group, {name: client, subjectIdentifier: "*"}]} # in versions 1 2
  - {name: volume, idPrefix: storvol, relationships: [{relation: owner, targetTypes: [tenant]}]} # in versions 2
unions:
  - {name: scope, resourceTypes: [tenant, loadbalancer]}
actions:
  - member
  - lb_get
  - lb_update # in versions 1 2
  - lb_delete # in versions 2 3
actionBindings:
  - actionName: member
    typeName: group
    conditions:
      - relationshipAction: {relation: direct_member}
      - relationshipAction: {relation: subgroup, actionName: member}
  - {actionName: lb_get, typeName: scope, conditions: [roleBindingV2: {}, roleBinding: {}]}
  - {actionName: lb_update, typeName: scope, conditions: [roleBindingV2: {}, roleBinding: {}]} # in versions 1 2
  - {actionName: lb_delete, typeName: loadbalancer, conditions: [roleBindingV2: {}, roleBinding: {}]} # in versions 2 3
