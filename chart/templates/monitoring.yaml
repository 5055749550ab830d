{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "relsync.name" . }}
  labels: {{ merge (include "relsync.labels" . | fromYaml) .Values.serviceMonitor.labels | toJson }}
spec:
  selector:
    matchLabels: {{- include "relsync.labels" . | nindent 6 }}
  endpoints: [{port: http, path: /metrics}]
{{- end }}
{{- if .Values.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "relsync.name" . }}
  labels: {{ merge (include "relsync.labels" . | fromYaml) .Values.alerts.labels | toJson }}
spec:
  {{- /* One Prometheus may watch several releases, and one's leader must not stand in for another's. */}}
  {{- $own := printf "namespace=\"%s\",service=\"%s-worker\"" .Release.Namespace (include "relsync.name" .) }}
  {{- $rules := .Files.Get "files/alerts.yaml" | fromYaml }}
  {{- range (first $rules.groups).rules }}
  {{- $_ := set . "expr" (regexReplaceAll "(relsync_[a-z_]+)" .expr (printf "${1}{%s}" $own) | replace "}{" ",") }}
  {{- end }}
  {{- toYaml $rules | nindent 2 }}
{{- end }}
