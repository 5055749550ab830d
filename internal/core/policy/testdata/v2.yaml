# v2 bindings with bare names, anchors, a supplied grant, condition sets and specifiers.
rbac:
  roleresource: role
  rolebindingresource: role_binding
  rolesubjecttypes: [user]
  roleowners: [folder]
  rolebindingsubjects:
    - name: user
    - {name: team, subjectrelation: member}
resourcetypes:
  - {name: user, idprefix: usr}
  - name: team
    idprefix: team
    relationships:
      - {relation: member, targettypes: [user, {name: team, subjectrelation: member}]}
  - &inFolder
    name: folder
    idprefix: folder
    relationships:
      - {relation: parent, targettypes: [folder]}
    rolebindingv2: {inheritpermissionsfrom: [parent]}
  - <<: *inFolder
    name: vault
    idprefix: vault
    relationships:
      - {relation: parent, targettypes: [folder]}
      - {relation: keeper, targettypes: [user]}
      - {relation: public, targettypes: [{name: user, subjectidentifier: "*"}]}
    rolebindingv2: {inheritpermissionsfrom: [parent], inheritallactions: false}
actions: [read, unseal]
actionbindings:
  - actionname: read
    typename: folder
    conditions:
      rolebindingv2: {}
  - {actionname: read, typename: vault, conditions: [rolebindingv2: {}, relationshipaction: {relation: public}]}
  - actionname: unseal
    typename: vault
    conditionsets:
      - conditions: [relationshipaction: {relation: keeper}]
      - conditions: [rolebindingv2: {}, relationshipaction: {relation: parent, actionname: read}]
specifiers:
  - key: tier
    values: [{name: gold}, {name: silver, parent: gold}]
