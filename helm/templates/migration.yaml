apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "beatfold.name" . }}-migrate
  labels:
    {{- include "beatfold.labels" (list . "migrate") | nindent 4 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      {{- include "beatfold.podMetadata" (list . "migrate") | nindent 6 }}
    spec:
      restartPolicy: Never
      {{- include "beatfold.pod" . | nindent 6 }}
      containers:
        - name: migrate
          args: [migrate]
          {{- include "beatfold.container" . | nindent 10 }}
          env:
            {{- include "beatfold.env" . | nindent 12 }}
          resources:
            {{- toYaml .Values.migration.resources | nindent 12 }}
