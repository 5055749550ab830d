# The policy of the model, and of most end-to-end tests.
rbac:
  roleResource: {name: rolev2, idPrefix: permrv2}
  roleBindingResource: {name: rolebinding, idPrefix: permrbn}
  roleSubjectTypes: [user, client]
  roleOwners: [tenant]
  roleBindingSubjects: [user, client, {name: group, subjectRelation: member}]
resourceTypes:
  - {name: user, idPrefix: idntusr}
  - {name: client, idPrefix: idntcli}
  - name: tenant
    idPrefix: tnntten
    relationships: [{relation: parent, targetTypes: [tenant]}]
    roleBindingV2: {inheritPermissionsFrom: [parent], inheritAllActions: true}
  - name: group
    idPrefix: idntgrp
    relationships:
      - {relation: direct_member, targetTypes: [user, client]}
      - {relation: subgroup, targetTypes: [group]}
  - name: loadbalancer
    idPrefix: loadbal
    relationships: [{relation: owner, targetTypes: [tenant]}]
    roleBindingV2: {inheritPermissionsFrom: [owner], inheritAllActions: true}
unions:
  - {name: scope, resourceTypes: [tenant, loadbalancer]}
actions: [member, loadbalancer_get, loadbalancer_update]
actionBindings:
  - actionName: member
    typeName: group
    conditions:
      - relationshipAction: {relation: direct_member}
      - relationshipAction: {relation: subgroup, actionName: member}
  - {actionName: loadbalancer_get, typeName: scope, conditions: [roleBindingV2: {}, roleBinding: {}]}
  - {actionName: loadbalancer_update, typeName: scope, conditions: [roleBindingV2: {}, roleBinding: {}]}
