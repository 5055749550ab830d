# Services that are deployed to environments and regions.
specifiers:
  - key: env
    values:
      - {name: prod}
      - {name: nonprod}
      - {name: staging, parent: nonprod}
      - {name: dev, parent: nonprod}
  - key: region
    values:
      - {name: us}
      - {name: eu}
      - {name: eu-north, parent: eu}

rbac:
  roleResource: {name: rolev2, idPrefix: permrv2}
  roleBindingResource: {name: rolebinding, idPrefix: permrbn}
  roleSubjectTypes: [user]
  roleOwners: [tenant]
  roleBindingSubjects: [user, {name: group, subjectRelation: member}]

resourceTypes:
  - {name: user, idPrefix: idntusr}
  - name: group
    idPrefix: idntgrp
    relationships:
      - {relation: member, targetTypes: [user, {name: group, subjectRelation: member}]}
  - name: tenant
    idPrefix: tnntten
    relationships: [{relation: parent, targetTypes: [tenant]}]
    roleBindingV2: {inheritPermissionsFrom: [parent], inheritAllActions: true}
  - name: service
    idPrefix: servsvc
    relationships: [{relation: owner, targetTypes: [tenant]}]
    roleBindingV2: {inheritPermissionsFrom: [owner], inheritAllActions: true}

unions:
  - {name: scope, resourceTypes: [tenant, service]}

actions: [service_deploy]

actionBindings:
  - {actionName: service_deploy, typeName: scope, conditions: [roleBindingV2: {}]}
