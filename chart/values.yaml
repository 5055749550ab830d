image:
  # make image builds it. Push it to a registry of yours.
  repository: relsync
  tag: local
  pullPolicy: IfNotPresent
  pullSecrets: []

# relsync's config file; docs/commands.md has the keys. Secrets go under secrets, not here.
config:
  spicedb:
    endpoint: spicedb:50051
  events:
    nats:
      url: nats://nats:4222
      subscribePrefix: com.infratographer
  log:
    replicas: 3
  server:
    preventEscalation: true
  oidc:
    issuer: ""
    audience: ""

# Each names a key of a Secret that exists already. One with no name is not used.
secrets:
  spicedbKey: {name: "", key: key}
  spicedbCA: {name: "", key: ca.crt}
  natsToken: {name: "", key: token}
  natsCreds: {name: "", key: user.creds}
  natsCA: {name: "", key: ca.crt}
  natsCert: {name: "", key: tls.crt}
  natsKey: {name: "", key: tls.key}

# A job runs relsync policy apply at each install and upgrade, if either of the first two is set.
policy:
  # File names and their text, as from --set-file 'policy.files.policy\.yaml=policy.yaml'.
  files: {}
  # Or a ConfigMap that exists already.
  configMap: ""
  # Deletes the tuples of what the policy retires. Without it, such a change fails.
  prune: false
  # Retries the dead letters that would now apply.
  retry: false

worker:
  replicas: 2
  args: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 512Mi}

# Set replicas to 0 to do without the HTTP API. It needs config.oidc.issuer.
server:
  replicas: 2
  args: []
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 512Mi}

env: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}

# These two need the Prometheus operator.
serviceMonitor:
  enabled: false
  labels: {}
alerts:
  enabled: false
  labels: {}
