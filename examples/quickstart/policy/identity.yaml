# Who acts, and where they belong.
rbac:
  roleResource: {name: rolev2, idPrefix: permrv2}
  roleBindingResource: {name: rolebinding, idPrefix: permrbn}
  roleSubjectTypes: [user, client]
  roleOwners: [tenant]
  roleBindingSubjects:
    - user
    - client
    - {name: group, subjectRelation: member}

resourceTypes:
  - {name: user, idPrefix: idntusr}
  - {name: client, idPrefix: idntcli}

  - name: tenant
    idPrefix: tnntten
    relationships:
      - {relation: parent, targetTypes: [tenant]}
    roleBindingV2:
      inheritPermissionsFrom: [parent]
      inheritAllActions: true

  - name: group
    idPrefix: idntgrp
    relationships:
      - {relation: owner, targetTypes: [tenant]}
      - {relation: direct_member, targetTypes: [user, client], fields: [member_ids]}
      - {relation: subgroup, targetTypes: [group]}

actions: [member, role_create, role_get, role_list, role_update, role_delete]

actionBindings:
  - actionName: member
    typeName: group
    conditions:
      - relationshipAction: {relation: direct_member}
      - relationshipAction: {relation: subgroup, actionName: member}

  # Who may manage roles: v2 bindings, or v1 roles.
  - {actionName: role_create, typeName: tenant, conditions: &byRole [roleBindingV2: {}, roleBinding: {}]}
  - {actionName: role_list, typeName: tenant, conditions: *byRole}
  - {actionName: role_get, typeName: tenant, conditions: *byRole}
  - {actionName: role_update, typeName: tenant, conditions: *byRole}
  - {actionName: role_delete, typeName: tenant, conditions: *byRole}
  - {actionName: role_get, typeName: rolev2, conditions: {relationshipAction: {relation: owner, actionName: role_get}}}
  - {actionName: role_update, typeName: rolev2, conditions: {relationshipAction: {relation: owner, actionName: role_update}}}
  - {actionName: role_delete, typeName: rolev2, conditions: {relationshipAction: {relation: owner, actionName: role_delete}}}
