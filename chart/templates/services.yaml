{{- $name := include "relsync.name" . -}}
{{- if and (gt (int .Values.server.replicas) 0) (not (dig "oidc" "issuer" "" .Values.config)) }}
{{- fail "set config.oidc.issuer, or server.replicas=0 to do without the HTTP API" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "relsync.labels" . | nindent 4 }}
data:
  config.yaml: {{ toYaml .Values.config | quote }}
{{- range $command, $port := dict "worker" 7603 "server" 7602 }}
{{- $settings := get $.Values $command }}
{{- if gt (int $settings.replicas) 0 }}
{{- $labels := printf "%s\napp.kubernetes.io/component: %s" (include "relsync.labels" $) $command }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ $command }}
  labels: {{- $labels | nindent 4 }}
spec:
  replicas: {{ $settings.replicas }}
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    {{- $args := concat (list "--listen" (printf ":%d" $port)) $settings.args }}
    {{- include "relsync.pod" (dict "root" $ "command" $command "args" $args "resources" $settings.resources "port" $port) | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-{{ $command }}
  labels: {{- $labels | nindent 4 }}
spec:
  {{- if eq $command "worker" }}
  # It is only for metrics, which matter most when a worker is unready.
  clusterIP: None
  publishNotReadyAddresses: true
  {{- end }}
  selector: {{- $labels | nindent 4 }}
  ports: [{name: http, port: {{ $port }}, targetPort: http}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}-{{ $command }}
  labels: {{- $labels | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- $labels | nindent 6 }}
{{- end }}
{{- end }}
