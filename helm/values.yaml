image:
  # Build the Dockerfile and push it to your registry.
  repository: beatfold
  # Empty takes the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The chart holds no password. Each is read from a Secret that you made before.
database:
  existingSecret: beatfold-database
  # Holds postgresql://USER:PASSWORD@HOST:PORT/NAME.
  urlKey: url
  # If set, this key holds the password and the URL needs none.
  passwordKey: ""

kafka:
  # host:port, with commas between. With none, workers claim from Postgres.
  brokers: ""
  prefix: beatfold
  # For topics that do not exist yet. At most this many worker pods get work.
  partitions: 12
  tls:
    enabled: false
    # A Secret with ca.crt, for a private CA.
    caSecret: ""
    # A Secret with tls.crt and tls.key, for a broker that asks for a certificate.
    clientSecret: ""
  sasl:
    # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
    mechanism: ""
    # A Secret with username and password.
    existingSecret: ""

api:
  replicas: 2
  # The addresses of your ingress controller, as in 10.42.0.0/16. Only their X-Forwarded-* headers count.
  trustedProxies: ""
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 1Gi }

worker:
  replicas: 1
  processes: 2
  resources:
    requests: { cpu: "1", memory: 512Mi }
    limits: { memory: 1536Mi }
  # Needs KEDA, and a Prometheus that scrapes the API through the ServiceMonitor.
  autoscaling:
    enabled: false
    minReplicas: 1
    maxReplicas: 8
    # Waiting recordings for each pod.
    backlog: 500
    prometheusUrl: ""

migration:
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 512Mi }

service:
  type: ClusterIP
  port: 80

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  # Let bodies of 33 MiB through. For ingress-nginx: nginx.ingress.kubernetes.io/proxy-body-size: 33m
  annotations: {}

disruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: { type: RuntimeDefault }

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# For every pod: further BEATFOLD_* settings, the database's CA, and placement.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
