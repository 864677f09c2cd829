{{- if .Values.ingress.enabled }}
{{- $name := include "beatfold.name" . }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $name }}
  labels:
    {{- include "beatfold.labels" (list . "api") | nindent 4 }}
  {{- with .Values.ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ . | quote }}
  {{- end }}
  {{- with .Values.ingress.tlsSecret }}
  tls:
    - hosts: [{{ $.Values.ingress.host | quote }}]
      secretName: {{ . | quote }}
  {{- end }}
  rules:
    - host: {{ .Values.ingress.host | quote }}
      http:
        paths:
          - path: /metrics
            pathType: Prefix
            backend:
              service: { name: {{ $name }}-closed, port: { name: http } }
          - path: /
            pathType: Prefix
            backend:
              service: { name: {{ $name }}-api, port: { name: http } }
---
# /metrics needs no token, and an Ingress cannot refuse a path. So it goes to a Service with no pods.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-closed
  labels:
    {{- include "beatfold.labels" (list . "closed") | nindent 4 }}
spec:
  selector:
    {{- include "beatfold.selector" (list . "closed") | nindent 4 }}
  ports:
    - { name: http, port: 80 }
{{- end }}
