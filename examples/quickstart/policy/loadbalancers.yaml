# What the load balancer service adds.
resourceTypes:
  - name: loadbalancer
    idPrefix: loadbal
    relationships:
      - {relation: owner, targetTypes: [tenant]}
    roleBindingV2:
      inheritPermissionsFrom: [owner]
      inheritAllActions: true

unions:
  - {name: balancerscope, resourceTypes: [tenant, loadbalancer]}

actions: [loadbalancer_create, loadbalancer_get, loadbalancer_update, loadbalancer_delete]

actionBindings:
  - {actionName: loadbalancer_create, typeName: tenant, conditions: &byRole [roleBindingV2: {}, roleBinding: {}]}
  - {actionName: loadbalancer_get, typeName: balancerscope, conditions: *byRole}
  - {actionName: loadbalancer_update, typeName: balancerscope, conditions: *byRole}
  - {actionName: loadbalancer_delete, typeName: balancerscope, conditions: *byRole}

# Ports have no permissions of their own.
events:
  ignorePrefixes: [loadprt]
