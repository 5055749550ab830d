{{- define "relsync.name" -}}
{{- ternary .Release.Name (printf "%s-relsync" .Release.Name) (contains "relsync" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end -}}

{{- define "relsync.labels" -}}
app.kubernetes.io/name: relsync
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* The pod of one command. It takes root, command, args and resources, and port for a service or policy for the job. */}}
{{- define "relsync.pod" -}}
{{- $v := .root.Values -}}
{{- $files := dict "spicedbCA" "SPICEDB_CAFILE" "natsCreds" "EVENTS_NATS_CREDSFILE" "natsCA" "EVENTS_NATS_CAFILE" "natsCert" "EVENTS_NATS_CERTFILE" "natsKey" "EVENTS_NATS_KEYFILE" -}}
metadata:
  labels:
    {{- include "relsync.labels" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .command }}
  annotations:
    checksum/config: {{ toYaml $v.config | sha256sum }}
    {{- with $v.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  restartPolicy: {{ ternary "Never" "Always" (empty .port) }}
  automountServiceAccountToken: false
  # Otherwise a service named relsync would set RELSYNC_ variables.
  enableServiceLinks: false
  terminationGracePeriodSeconds: 40
  securityContext: {runAsNonRoot: true, runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
  imagePullSecrets: {{ toJson $v.image.pullSecrets }}
  nodeSelector: {{ toJson $v.nodeSelector }}
  tolerations: {{ toJson $v.tolerations }}
  affinity: {{ toJson $v.affinity }}
  containers:
    - name: relsync
      image: {{ printf "%s:%v" $v.image.repository $v.image.tag | quote }}
      imagePullPolicy: {{ $v.image.pullPolicy }}
      args: {{ concat (list .command) .args (list "--config" "/etc/relsync/config/config.yaml") | toJson }}
      securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
      resources: {{ toJson .resources }}
      env:
        - {name: TMPDIR, value: /tmp}
        {{- range $secret, $variable := dict "spicedbKey" "SPICEDB_KEY" "natsToken" "EVENTS_NATS_TOKEN" }}
        {{- with get $v.secrets $secret }}{{ if .name }}
        - {name: RELSYNC_{{ $variable }}, valueFrom: {secretKeyRef: {name: {{ quote .name }}, key: {{ quote .key }}}}}
        {{- end }}{{ end }}
        {{- end }}
        {{- range $secret, $variable := $files }}{{ if (get $v.secrets $secret).name }}
        - {name: RELSYNC_{{ $variable }}, value: /etc/relsync/{{ lower $secret }}/file}
        {{- end }}{{ end }}
        {{- with $v.env }}{{ toYaml . | nindent 8 }}{{ end }}
      {{- with .port }}
      ports: [{name: http, containerPort: {{ . }}}]
      livenessProbe: {httpGet: {path: /livez, port: http}, timeoutSeconds: 5}
      readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 6}
      {{- end }}
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        - {name: config, mountPath: /etc/relsync/config, readOnly: true}
        {{- if .policy }}
        - {name: policy, mountPath: /etc/relsync/policy, readOnly: true}
        {{- end }}
        {{- range $secret, $_ := $files }}{{ if (get $v.secrets $secret).name }}
        - {name: {{ lower $secret }}, mountPath: /etc/relsync/{{ lower $secret }}, readOnly: true}
        {{- end }}{{ end }}
  volumes:
    - {name: tmp, emptyDir: {}}
    - {name: config, configMap: {name: {{ .config | default (include "relsync.name" .root) }}}}
    {{- with .policy }}
    - {name: policy, configMap: {name: {{ quote . }}}}
    {{- end }}
    {{- range $secret, $_ := $files }}{{ with get $v.secrets $secret }}{{ if .name }}
    - {name: {{ lower $secret }}, secret: {secretName: {{ quote .name }}, defaultMode: 288, items: [{key: {{ quote .key }}, path: file}]}}
    {{- end }}{{ end }}{{ end }}
{{- end -}}
