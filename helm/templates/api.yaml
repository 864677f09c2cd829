apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "beatfold.name" . }}-api
  labels:
    {{- include "beatfold.labels" (list . "api") | nindent 4 }}
spec:
  replicas: {{ .Values.api.replicas }}
  selector:
    matchLabels:
      {{- include "beatfold.selector" (list . "api") | nindent 6 }}
  template:
    metadata:
      {{- include "beatfold.podMetadata" (list . "api") | nindent 6 }}
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "beatfold.selector" (list . "api") | nindent 14 }}
      {{- include "beatfold.pod" . | nindent 6 }}
      containers:
        - name: api
          args: [api, --host, 0.0.0.0, --port, "8000"]
          {{- include "beatfold.container" . | nindent 10 }}
          env:
            {{- with .Values.api.trustedProxies }}
            - { name: FORWARDED_ALLOW_IPS, value: {{ . | quote }} }
            {{- end }}
            {{- include "beatfold.env" . | nindent 12 }}
          {{- include "beatfold.probes" . | nindent 10 }}
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Requests keep coming until every proxy has heard that the pod is leaving.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            {{- toYaml .Values.api.resources | nindent 12 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "beatfold.name" . }}-api
  labels:
    {{- include "beatfold.labels" (list . "api") | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "beatfold.selector" (list . "api") | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.service.port }}, targetPort: http }
