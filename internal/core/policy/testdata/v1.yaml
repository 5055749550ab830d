# Several documents, a union in each spelling, and v1 roles whose types are supplied.
resourceTypes:
  - name: company
    idPrefix: corpcom
    relationships:
      - relation: parent
        targettypes:
          - name: company
---
ResourceTypes:
  - name: division
    idPrefix: corpdiv
    relationships:
      - {relation: parent, targetTypes: [company]}
  - name: bucket
    idPrefix: bucket
    relationships:
      - {relation: owner, targetTypes: [{name: holder}]}
actions:
  - name: bucket_read
  - bucket_write
actionBindings:
  - actionName: bucket_read
    typeName: bucket
    conditions:
      - roleBinding: {}
      - relationshipAction: {relation: owner, actionName: bucket_read}
  - actionName: bucket_read
    typeName: holder
    conditions:
      - roleBinding: {}
      - relationshipAction: {relation: parent, actionName: bucket_read}
  - actionName: bucket_write
    typeName: bucket
    conditions:
      roleBinding: {}
---
unions:
  - name: holder
    resourceTypeNames: [company, division]
