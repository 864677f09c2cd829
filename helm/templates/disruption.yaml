{{- if .Values.disruptionBudget.enabled }}
{{- range $component := list "api" "worker" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "beatfold.name" $ }}-{{ $component }}
  labels:
    {{- include "beatfold.labels" (list $ $component) | nindent 4 }}
spec:
  maxUnavailable: {{ $.Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "beatfold.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
