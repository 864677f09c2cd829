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

# Where new samples go. With neither a bucket nor a claim, they stay in Postgres.
samples:
  s3:
    # s3://BUCKET/PREFIX
    url: ""
    # For a server other than Amazon's, as in https://s3.example.org.
    endpoint: ""
    region: ""
    # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it empty if serviceAccountName has a role.
    existingSecret: ""
  # A PersistentVolumeClaim that all pods can write to (ReadWriteMany). With s3.url too, it is only read and emptied.
  existingClaim: ""

# E-mail about alerts.
mail:
  # A Secret whose key url holds smtp://USER:PASSWORD@HOST:PORT.
  existingSecret: ""
  from: ""
  # Where links lead. Empty takes the ingress's address.
  publicUrl: ""

kafka:
  # host:port, with commas between. With none, workers claim from Postgres.
  brokers: ""
  prefix: beatfold
  # For topics that do not exist yet. At most this many worker pods get work.
  partitions: 12
  # For those topics too. 0 takes up to three, as many as there are brokers.
  replicas: 0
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
  # Otherwise every start of a pod would walk all the files on the samples' volume.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# For every pod: an account, further BEATFOLD_* settings, the database's CA, and placement.
serviceAccountName: ""
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
