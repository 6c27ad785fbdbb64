# The text of simlab.toml, with a [kubernetes] table: --set-file settings=simlab.toml
settings: ""

# Built from images/_hub and images/_proxy. The users' image is named in simlab.toml.
images:
  hub: ""
  proxy: ""
  # These two also apply to users' pods.
  pullPolicy: IfNotPresent
  pullSecrets: []

# A secret of type kubernetes.io/tls. In simlab.toml its files are "tls/tls.crt" and "tls/tls.key".
tlsSecret: ""

# The service that browsers connect to.
service:
  type: LoadBalancer
  port: 443
  nodePort: null
  annotations: {}

# The volume for accounts, homes, groups' folders and the index. Every node must be able to write to it.
state:
  # An existing PersistentVolumeClaim. If this is empty, the chart creates one, which is kept after an uninstall.
  claim: ""
  storageClass: ""
  size: 100Gi
  # Whether a container that runs as root gives the volume's top folder to `user`.
  chown: true

# More volumes for the hub, such as those of the runs. A user's pod mounts only its own parts of them.
volumes: []
volumeMounts: []

# The numeric user and group of the hub and of every sandbox.
user: 61000
# Numeric groups that the hub joins to list the runs. Give the same as sandbox.data_group_ids.
dataGroups: []

# The hub's pod runs, but the hub does not: for `simlab restore`, `simlab down` and `simlab doctor`.
paused: false

networkPolicy: true

# For the hub's pod. The placement and the sizes of users' pods are set in simlab.toml.
nodeSelector: {}
tolerations: []
resources:
  hub:
    requests: { cpu: 200m, memory: 512Mi }
    limits: { memory: 4Gi }
  proxy:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 1Gi }
  switchboard:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 4Gi }
