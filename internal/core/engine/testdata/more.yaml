# Added to the model's policy for the scenarios.
resourceTypes:
  - name: address
    idPrefix: ipamadr
    updates: replace
    attributes: [tags]
    relationships:
      - {relation: block, targetTypes: [tenant], fields: [block_type_id]}
      - {relation: holder, targetTypes: [user, group]}
events: {ignorePrefixes: [loadprt]}
specifiers:
  - {key: env, values: [prod, dev]}
