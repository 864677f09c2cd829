{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "beatfold.name" . }}
  labels:
    {{- $own := include "beatfold.labels" (list . "api") | fromYaml }}
    {{- toYaml (merge $own .Values.serviceMonitor.labels) | nindent 4 }}
spec:
  # Gives job="beatfold", which the alert rules and the dashboard expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "beatfold.selector" (list . "api") | nindent 6 }}
  endpoints:
    - { port: http, path: /metrics, interval: {{ .Values.serviceMonitor.interval }} }
{{- end }}
