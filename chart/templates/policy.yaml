{{- /* It runs before the pods, which are not ready without a policy. So it has ConfigMaps of its own. */}}
{{- $policy := .Values.policy }}
{{- if or $policy.files $policy.configMap }}
{{- $name := printf "%s-policy" (include "relsync.name" .) }}
{{- $maps := dict (printf "%s-config" $name) (dict "config.yaml" (toYaml .Values.config)) }}
{{- if not $policy.configMap }}{{ $_ := set $maps $name $policy.files }}{{ end }}
{{- range $map, $data := $maps }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $map }}
  labels: {{- include "relsync.labels" $ | nindent 4 }}
  annotations: {helm.sh/hook: "pre-install,pre-upgrade,pre-rollback", helm.sh/hook-weight: "-1", helm.sh/hook-delete-policy: before-hook-creation}
data: {{ toJson $data }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}
  labels: {{- include "relsync.labels" . | nindent 4 }}
  annotations: {helm.sh/hook: "pre-install,pre-upgrade,pre-rollback", helm.sh/hook-delete-policy: before-hook-creation}
spec:
  backoffLimit: 4
  template:
    {{- $args := list "apply" "/etc/relsync/policy" "--yes" (printf "--prune=%t" $policy.prune) (printf "--retry=%t" $policy.retry) }}
    {{- $pod := dict "root" . "command" "policy" "args" $args "resources" .Values.worker.resources }}
    {{- include "relsync.pod" (merge $pod (dict "policy" ($policy.configMap | default $name) "config" (printf "%s-config" $name))) | nindent 4 }}
{{- end }}
