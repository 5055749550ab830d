openapi: 3.0.3
info:
  title: relsync
  version: "2"
  description: >-
    The routes of permissions-api, the four questions, and AuthZEN 1.0. A body may have 1 MiB, and a request 1000 checks.
    The headers Relsync-Consistency and Relsync-ZedToken do what the parameters consistency and zedtoken do, and a write answers with the second.
  license: {name: Apache-2.0}
security: [bearer: []]
paths:
  /api/v1/allow:
    get:
      summary: "Check one action for the caller. Denied is 403."
      parameters:
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/with"
        - $ref: "#/components/parameters/attrs"
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/zedtoken"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Check that the caller may do every action. Denied is 403."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/AllChecks"}}}}
      responses:
        "200": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/allow/bulk:
    post:
      summary: "Check each action for the caller."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Checks"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/CheckResults"}}}}
        "400":
          description: The request is invalid. A list holds the checks that are.
          content: {application/json: {schema: {oneOf: [{$ref: "#/components/schemas/CheckResults"}, {$ref: "#/components/schemas/Error"}]}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/resources/{id}/roles:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List roles. Needs role_list."
      parameters:
        - $ref: "#/components/parameters/manager"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/V1Roles"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Create a role. Needs role_create."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RoleRequest"}}}}
      responses:
        "201": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/roles/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "Get a role. Needs role_get on its resource."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
    patch:
      summary: "Change its name or actions; an empty one is kept. Needs role_update on its resource."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RoleRequest"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: "Delete a role. Needs role_delete on its resource."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/roles/{id}/resource:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "Get a role's resource. Needs role_get on it."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Resource"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/roles/{id}/assignments:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List a role's subjects. Needs role_get on its resource."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Assignments"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Assign a subject. Needs role_update on its resource."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Assignment"}}}}
      responses:
        "201": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: "Unassign a subject. Needs role_update on its resource."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Assignment"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/relationships/from/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List a resource's relationships. Needs role_list or iam_rolebinding_list, or your own ID."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Relationships"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/relationships/to/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List the relationships that name a subject. Needs role_list or iam_rolebinding_list, or your own ID."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Relationships"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/resources/{id}/relationships:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List a resource's relationships. Needs role_list or iam_rolebinding_list, or your own ID."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Relationships"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Add relationships. Only for server.relationshipWriters."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RelationshipsRequest"}}}}
      responses:
        "201": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: "Remove relationships. Only for server.relationshipWriters."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RelationshipsRequest"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/resources/{id}/roles:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List roles, inherited ones too. Needs role_list."
      parameters:
        - $ref: "#/components/parameters/manager"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/V2Roles"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Create a role. Needs role_create."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RoleRequest"}}}}
      responses:
        "201": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/roles/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "Get a role. Needs role_get on it."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
    patch:
      summary: "Change its name or actions; an empty one is kept. Needs role_update on it."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RoleRequest"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: "Delete a role. Needs role_delete on it."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/resources/{id}/role-bindings:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "List the bindings that have subjects. Needs iam_rolebinding_list."
      parameters:
        - $ref: "#/components/parameters/manager"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Bindings"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: "Bind a role that is available here. Needs iam_rolebinding_create."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/BindingRequest"}}}}
      responses:
        "201": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Binding"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/role-bindings/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: "Get a binding. Needs iam_rolebinding_get on its resource."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Binding"}}}}
        default: {$ref: "#/components/responses/Error"}
    patch:
      summary: "Replace its subjects, specifiers or expiry. Needs iam_rolebinding_update on its resource."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/BindingRequest"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Binding"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: "Delete a binding. Needs iam_rolebinding_delete on its resource."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Success"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/actions:
    get:
      summary: "List the actions that a v2 role can have."
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Strings"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/can:
    get:
      summary: "May the subject do the action? Another subject needs iam_rolebinding_list on the resource, and so does explain."
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/with"
        - $ref: "#/components/parameters/attrs"
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/zedtoken"
        - $ref: "#/components/parameters/explain"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Decision"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/what-can:
    get:
      summary: "On which resources? Another subject needs iam_rolebinding_list on under."
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/type"
        - $ref: "#/components/parameters/under"
        - $ref: "#/components/parameters/with"
        - $ref: "#/components/parameters/attrs"
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/zedtoken"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/after"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/who-can:
    get:
      summary: "Which subjects? Needs iam_rolebinding_list on the resource."
      parameters:
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/type"
        - $ref: "#/components/parameters/with"
        - $ref: "#/components/parameters/attrs"
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/zedtoken"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/after"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v2/how-can:
    get:
      summary: "Under which specifiers? Another subject needs iam_rolebinding_list on the resource."
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/with"
        - $ref: "#/components/parameters/attrs"
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/zedtoken"
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Combinations"}}}}
        default: {$ref: "#/components/responses/Error"}
  /access/v1/evaluation:
    post:
      summary: "AuthZEN: one decision. Another subject needs a trusted caller, or iam_rolebinding_list on the resource."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Inquiry"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Evaluation"}}}}
        default: {$ref: "#/components/responses/Error"}
  /access/v1/evaluations:
    post:
      summary: "AuthZEN: several decisions, or one if there are no evaluations."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Inquiries"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Evaluations"}, {$ref: "#/components/schemas/Evaluation"}]}}}}
        default: {$ref: "#/components/responses/Error"}
  /access/v1/search/subject:
    post:
      summary: "AuthZEN: the subjects of a type. Needs a trusted caller, or iam_rolebinding_list on the resource."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Search"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Found"}}}}
        default: {$ref: "#/components/responses/Error"}
  /access/v1/search/resource:
    post:
      summary: "AuthZEN: the resources of a type. Another subject needs a trusted caller."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Search"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Found"}}}}
        default: {$ref: "#/components/responses/Error"}
  /access/v1/search/action:
    post:
      summary: "AuthZEN: the permissions that a subject has on a resource."
      parameters: [{$ref: "#/components/parameters/consistency"}, {$ref: "#/components/parameters/zedtoken"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Search"}}}}
      responses:
        "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Found"}}}}
        default: {$ref: "#/components/responses/Error"}
  /.well-known/authzen-configuration:
    get:
      summary: "AuthZEN: where its routes are."
      security: []
      responses:
        "200": {description: Done, content: {application/json: {schema: {type: object, required: [policy_decision_point, access_evaluation_endpoint], additionalProperties: {type: string}}}}}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, bearerFormat: JWT}
  responses:
    Error:
      description: 400 invalid, or a role in use; 401 no valid token; 403 denied; 404 not found; 409 name taken; 413 too large; 500 a cycle; 503 unavailable.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}}
    action: {name: action, in: query, required: true, schema: {type: string}}
    resource: {name: resource, in: query, required: true, schema: {type: string}}
    subject: {name: subject, in: query, description: The caller by default., schema: {type: string}}
    with: {name: with, in: query, description: A specifier as KEY=VALUE., schema: {type: array, items: {type: string}}}
    attrs: {name: attrs, in: query, content: {application/json: {schema: {$ref: "#/components/schemas/Attrs"}}}}
    context: {name: context, in: query, description: For caveats and attribute rules., content: {application/json: {schema: {type: object}}}}
    consistency: {name: consistency, in: query, description: The default is server.consistency., schema: {type: string, enum: [full, cached]}}
    zedtoken: {name: zedtoken, in: query, description: Answers at least as fresh as this., schema: {type: string}}
    explain: {name: explain, in: query, schema: {type: boolean}}
    type: {name: type, in: query, schema: {type: string}}
    under: {name: under, in: query, description: Keeps the resources at or below this one., schema: {type: string}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    after: {name: after, in: query, description: The next of the page before., schema: {type: string}}
    manager: {name: manager, in: query, description: Keeps those with this manager. Empty keeps those with none., schema: {type: string}}
  schemas:
    Strings: {type: array, items: {type: string}}
    Specifiers: {type: object, additionalProperties: {type: string}}
    Empty:
      type: object
      additionalProperties: false
    Success:
      type: object
      required: [success]
      additionalProperties: false
      properties:
        success: {type: boolean}
    Error:
      type: object
      required: [message]
      additionalProperties: false
      properties:
        message: {type: string}
        queued: {type: boolean, nullable: true, description: "On the 503 of a write: whether the log has the change, or null if that is not known."}
        id: {type: string, description: What the unconfirmed write is about.}
    Attrs:
      type: object
      additionalProperties: false
      properties:
        actor: {type: object, description: Only from server.trustedCallers.}
        resource: {type: object}
        ending: {type: object}
        context: {type: object}
    Check:
      type: object
      required: [resource_id, action]
      properties:
        resource_id: {type: string}
        action: {type: string}
        specifiers: {$ref: "#/components/schemas/Specifiers"}
        attrs: {$ref: "#/components/schemas/Attrs"}
        context: {type: object}
    Checks: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Check"}}
    AllChecks:
      type: object
      required: [actions]
      properties:
        actions: {$ref: "#/components/schemas/Checks"}
    CheckResult:
      type: object
      required: [resource_id, action, allowed]
      additionalProperties: false
      properties:
        resource_id: {type: string}
        action: {type: string}
        allowed: {type: boolean}
        error: {type: string}
    CheckResults: {type: array, items: {$ref: "#/components/schemas/CheckResult"}}
    RoleRequest:
      type: object
      properties:
        name: {type: string, maxLength: 256, description: Unique for the owner. A new v2 role needs one.}
        manager: {type: string}
        actions: {$ref: "#/components/schemas/Strings"}
    Role:
      type: object
      required: [id, name, actions, resource_id, created_by, updated_by, created_at, updated_at]
      additionalProperties: false
      properties:
        id: {type: string}
        name: {type: string}
        manager: {type: string}
        actions: {$ref: "#/components/schemas/Strings"}
        resource_id: {type: string}
        created_by: {type: string}
        updated_by: {type: string}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    V1ListedRole:
      type: object
      required: [id, name, actions, created_by, updated_by, created_at, updated_at]
      additionalProperties: false
      properties:
        id: {type: string}
        name: {type: string}
        manager: {type: string}
        actions: {$ref: "#/components/schemas/Strings"}
        created_by: {type: string}
        updated_by: {type: string}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    V2ListedRole:
      type: object
      required: [id, name, manager, resource_id, created_by, updated_by, created_at, updated_at]
      additionalProperties: false
      properties:
        id: {type: string}
        name: {type: string}
        manager: {type: string}
        resource_id: {type: string}
        created_by: {type: string}
        updated_by: {type: string}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    Resource:
      type: object
      required: [id]
      additionalProperties: false
      properties:
        id: {type: string}
    Assignment:
      type: object
      required: [subject_id]
      additionalProperties: false
      properties:
        subject_id: {type: string}
    Relationship:
      type: object
      required: [relation]
      additionalProperties: false
      properties:
        resource_id: {type: string}
        relation: {type: string}
        subject_id: {type: string}
    RelationshipsRequest:
      type: object
      required: [relationships]
      properties:
        relationships: {type: array, items: {$ref: "#/components/schemas/Relationship"}}
    BindingRequest:
      type: object
      properties:
        role_id: {type: string, description: A new binding needs one.}
        subject_ids: {$ref: "#/components/schemas/Strings"}
        manager: {type: string}
        specifiers: {$ref: "#/components/schemas/Specifiers"}
        expires_at: {type: string, format: date-time, nullable: true, description: "Needs expiringBindings in the policy. Null is never."}
    Binding:
      type: object
      required: [id, resource_id, role_id, manager, subject_ids, created_by, updated_by, created_at, updated_at]
      additionalProperties: false
      properties:
        id: {type: string}
        resource_id: {type: string}
        role_id: {type: string}
        manager: {type: string}
        subject_ids: {$ref: "#/components/schemas/Strings"}
        specifiers: {$ref: "#/components/schemas/Specifiers"}
        expires_at: {type: string, format: date-time}
        created_by: {type: string}
        updated_by: {type: string}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    V1Roles:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/V1ListedRole"}}
    V2Roles:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/V2ListedRole"}}
    Assignments:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Assignment"}}
    Relationships:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Relationship"}}
    Bindings:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Binding"}}
    Combinations:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Specifiers"}}
    Page:
      type: object
      required: [data]
      additionalProperties: false
      properties:
        data: {$ref: "#/components/schemas/Strings"}
        next: {type: string, description: Absent on the last page.}
    Decision:
      type: object
      required: [allowed]
      additionalProperties: false
      properties:
        allowed: {type: boolean}
        rule: {$ref: "#/components/schemas/Verdict"}
        path: {$ref: "#/components/schemas/Step"}
    Verdict:
      type: object
      required: [effect, policy]
      additionalProperties: false
      properties:
        effect: {type: string, enum: [allow, deny]}
        policy: {type: string}
        rule: {type: integer}
        reason: {type: string}
    Step:
      type: object
      additionalProperties: false
      properties:
        relation: {type: string}
        id: {type: string}
        specifiers: {$ref: "#/components/schemas/Specifiers"}
        caveat: {type: string}
        expires_at: {type: string, format: date-time}
        missing: {type: string}
        children: {type: array, items: {$ref: "#/components/schemas/Step"}}
    Entity:
      type: object
      required: [type]
      properties:
        type: {type: string}
        id: {type: string, description: Needed unless this is what is searched for.}
        properties: {type: object}
    Action:
      type: object
      required: [name]
      properties:
        name: {type: string}
        properties: {type: object}
    Inquiry:
      type: object
      properties:
        subject: {$ref: "#/components/schemas/Entity"}
        action: {$ref: "#/components/schemas/Action"}
        resource: {$ref: "#/components/schemas/Entity"}
        context: {type: object}
    Inquiries:
      allOf:
        - {$ref: "#/components/schemas/Inquiry"}
        - type: object
          properties:
            evaluations: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Inquiry"}}
            options: {type: object, properties: {evaluations_semantic: {type: string, enum: [execute_all, deny_on_first_deny, permit_on_first_permit]}}}
    Search:
      allOf:
        - {$ref: "#/components/schemas/Inquiry"}
        - type: object
          properties:
            page: {type: object, properties: {token: {type: string}, limit: {type: integer, minimum: 0, default: 1000, description: A page has at most 10000.}}}
    Evaluation:
      type: object
      required: [decision]
      additionalProperties: false
      properties:
        decision: {type: boolean}
        context: {type: object, properties: {error: {type: object, properties: {status: {type: integer}, message: {type: string}}}}}
    Evaluations:
      type: object
      required: [evaluations]
      additionalProperties: false
      properties:
        evaluations: {type: array, items: {$ref: "#/components/schemas/Evaluation"}}
    Found:
      type: object
      required: [page, results]
      additionalProperties: false
      properties:
        page: {type: object, required: [next_token], properties: {next_token: {type: string, description: Empty on the last page.}, count: {type: integer}}}
        results: {type: array, items: {oneOf: [{$ref: "#/components/schemas/Entity"}, {$ref: "#/components/schemas/Action"}]}}
