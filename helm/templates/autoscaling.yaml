{{- $scaling := .Values.worker.autoscaling }}
{{- if $scaling.enabled }}
{{- if gt (int $scaling.minReplicas) (int $scaling.maxReplicas) }}
{{- fail "worker.autoscaling.minReplicas is above maxReplicas" }}
{{- end }}
{{- if and .Values.kafka.brokers (gt (int $scaling.maxReplicas) (int .Values.kafka.partitions)) }}
{{- fail "worker.autoscaling.maxReplicas is above kafka.partitions, so some pods would get no work" }}
{{- end }}
{{- $name := include "beatfold.name" . }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ $name }}-worker
  labels:
    {{- include "beatfold.labels" (list . "worker") | nindent 4 }}
spec:
  scaleTargetRef:
    name: {{ $name }}-worker
  minReplicaCount: {{ $scaling.minReplicas }}
  maxReplicaCount: {{ $scaling.maxReplicas }}
  triggers:
    # Not Kafka's lag: a long backlog waits in Postgres, and the topics hold only its head.
    - type: prometheus
      metadata:
        serverAddress: {{ $scaling.prometheusUrl | quote }}
        threshold: {{ int $scaling.backlog | quote }}
        query: >-
          sum(max by (priority) (beatfold_queue_recordings{namespace="{{ .Release.Namespace }}", service="{{ $name }}-api"}))
{{- end }}
