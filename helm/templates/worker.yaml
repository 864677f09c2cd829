{{- $kafka := .Values.kafka -}}
{{- $certificates := dict "kafka-ca" $kafka.tls.caSecret "kafka-client" $kafka.tls.clientSecret -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "beatfold.name" . }}-worker
  labels:
    {{- include "beatfold.labels" (list . "worker") | nindent 4 }}
spec:
  {{- if not .Values.worker.autoscaling.enabled }}
  replicas: {{ .Values.worker.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "beatfold.selector" (list . "worker") | nindent 6 }}
  template:
    metadata:
      {{- include "beatfold.podMetadata" (list . "worker") | nindent 6 }}
    spec:
      {{- include "beatfold.pod" . | nindent 6 }}
        {{- range $name, $secret := $certificates }}
        {{- if $secret }}
        - { name: {{ $name }}, secret: { secretName: {{ $secret | quote }} } }
        {{- end }}
        {{- end }}
      containers:
        - name: worker
          args: [worker, --host, 0.0.0.0, --port, "8000", --processes, {{ .Values.worker.processes | quote }}]
          {{- include "beatfold.container" . | nindent 10 }}
            {{- range $name, $secret := $certificates }}
            {{- if $secret }}
            - { name: {{ $name }}, mountPath: /etc/beatfold/{{ $name }}, readOnly: true }
            {{- end }}
            {{- end }}
          env:
            {{- if $kafka.brokers }}
            - { name: BEATFOLD_KAFKA_BROKERS, value: {{ $kafka.brokers | quote }} }
            - { name: BEATFOLD_KAFKA_PREFIX, value: {{ $kafka.prefix | quote }} }
            - { name: BEATFOLD_KAFKA_PARTITIONS, value: {{ $kafka.partitions | quote }} }
            {{- with $kafka.replicas }}
            - { name: BEATFOLD_KAFKA_REPLICAS, value: {{ . | quote }} }
            {{- end }}
            - { name: BEATFOLD_KAFKA_TLS, value: {{ $kafka.tls.enabled | quote }} }
            {{- if $kafka.tls.caSecret }}
            - { name: BEATFOLD_KAFKA_CA_FILE, value: /etc/beatfold/kafka-ca/ca.crt }
            {{- end }}
            {{- if $kafka.tls.clientSecret }}
            - { name: BEATFOLD_KAFKA_CERT_FILE, value: /etc/beatfold/kafka-client/tls.crt }
            - { name: BEATFOLD_KAFKA_KEY_FILE, value: /etc/beatfold/kafka-client/tls.key }
            {{- end }}
            {{- if $kafka.sasl.mechanism }}
            - { name: BEATFOLD_KAFKA_SASL_MECHANISM, value: {{ $kafka.sasl.mechanism | quote }} }
            {{- range $key := list "username" "password" }}
            - name: BEATFOLD_KAFKA_{{ upper $key }}
              valueFrom:
                secretKeyRef: { name: {{ $kafka.sasl.existingSecret | quote }}, key: {{ $key }} }
            {{- end }}
            {{- end }}
            {{- end }}
            {{- if (.Values.mail).existingSecret }}
            - name: BEATFOLD_SMTP_URL
              valueFrom:
                secretKeyRef: { name: {{ .Values.mail.existingSecret | quote }}, key: url }
            - { name: BEATFOLD_MAIL_FROM, value: {{ .Values.mail.from | quote }} }
            {{- end }}
            {{- if (.Values.mail).publicUrl }}
            - { name: BEATFOLD_PUBLIC_URL, value: {{ .Values.mail.publicUrl | quote }} }
            {{- else if .Values.ingress.enabled }}
            - name: BEATFOLD_PUBLIC_URL
              value: "{{ ternary "http" "https" (empty .Values.ingress.tlsSecret) }}://{{ .Values.ingress.host }}"
            {{- end }}
            {{- include "beatfold.env" . | nindent 12 }}
          {{- include "beatfold.probes" . | nindent 10 }}
          resources:
            {{- toYaml .Values.worker.resources | nindent 12 }}
