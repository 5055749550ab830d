# The graph gives files to roles. The JSON files beside this one add rules.
resourceTypes:
  - {name: user, idPrefix: idntusr, attributes: [team, last_day, suspended]}
  - {name: file, idPrefix: filedoc, attributes: [projects]}

actions: [file_read, file_write]

actionBindings:
  - {actionName: file_read, typeName: file, conditions: [roleBinding: {}]}
  - {actionName: file_write, typeName: file, conditions: [roleBinding: {}]}
