{{/* Short enough that the longest suffix still fits a name's 63 characters. */}}
{{- define "beatfold.name" -}}
{{- $name := ternary .Release.Name (printf "%s-beatfold" .Release.Name) (contains "beatfold" .Release.Name) -}}
{{- $name | trunc 54 | trimSuffix "-" -}}
{{- end }}

{{/* The next three take a list: the root context and the component. */}}
{{- define "beatfold.selector" -}}
app.kubernetes.io/name: beatfold
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "beatfold.labels" -}}
{{ include "beatfold.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "beatfold.podMetadata" -}}
labels:
  {{- include "beatfold.labels" . | nindent 2 }}
{{- with (first .).Values.podAnnotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* It ends in the list of volumes, so a template can add its own. */}}
{{- define "beatfold.pod" -}}
automountServiceAccountToken: false
{{- with .Values.serviceAccountName }}
serviceAccountName: {{ . | quote }}
{{- end }}
{{- /* A Service named beatfold would otherwise set BEATFOLD_PORT to a URL. */}}
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- range $field := list "nodeSelector" "tolerations" "affinity" }}
{{- with get $.Values $field }}
{{ $field }}:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
volumes:
  - { name: tmp, emptyDir: {} }
  {{- with (.Values.samples).existingClaim }}
  - { name: samples, persistentVolumeClaim: { claimName: {{ . | quote }} } }
  {{- end }}
  {{- with .Values.extraVolumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* It ends in the list of mounts, likewise. */}}
{{- define "beatfold.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
volumeMounts:
  - { name: tmp, mountPath: /tmp }
  {{- if (.Values.samples).existingClaim }}
  - { name: samples, mountPath: /samples }
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "beatfold.env" -}}
{{- $secret := .Values.database.existingSecret | quote -}}
- name: BEATFOLD_DATABASE_URL
  valueFrom:
    secretKeyRef: { name: {{ $secret }}, key: {{ .Values.database.urlKey | quote }} }
{{- with .Values.database.passwordKey }}
- name: PGPASSWORD
  valueFrom:
    secretKeyRef: { name: {{ $secret }}, key: {{ . | quote }} }
{{- end }}
{{- $s3 := (.Values.samples).s3 | default dict }}
{{- if and $s3.url (not $s3.existingSecret) (not .Values.serviceAccountName) (not .Values.extraEnv) }}
{{- fail "samples.s3.url needs samples.s3.existingSecret, or a serviceAccountName that has a role" }}
{{- end }}
{{- if $s3.url }}
- { name: BEATFOLD_SAMPLES_URL, value: {{ $s3.url | quote }} }
{{- else if (.Values.samples).existingClaim }}
- { name: BEATFOLD_SAMPLES_URL, value: "file:///samples" }
{{- end }}
{{- with $s3.endpoint }}
- { name: AWS_ENDPOINT_URL, value: {{ . | quote }} }
{{- end }}
{{- with $s3.region }}
- { name: AWS_REGION, value: {{ . | quote }} }
{{- end }}
{{- if $s3.existingSecret }}
{{- range $key := list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
- name: {{ $key }}
  valueFrom:
    secretKeyRef: { name: {{ $s3.existingSecret | quote }}, key: {{ $key }} }
{{- end }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "beatfold.probes" -}}
ports:
  - { name: http, containerPort: 8000 }
startupProbe:
  httpGet: { path: /healthz, port: http }
  periodSeconds: 2
  failureThreshold: 60
livenessProbe:
  httpGet: { path: /healthz, port: http }
  periodSeconds: 15
  timeoutSeconds: 5
{{- end }}
