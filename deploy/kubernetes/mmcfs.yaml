# Put your own network in the ConfigMap, and your image's name below. Scrape the Service, as mmcfs:9470.
apiVersion: v1
kind: ConfigMap
metadata: {name: mmcfs}
data:
  config.yaml: |
    topology: links.csv
    schedule:
      - {name: night, from: "23:00", to: "06:00", alpha: 0.5}
    listen: 0.0.0.0:9470
    state_dir: /var/lib/mmcfs
  links.csv: |
    id,source,target,capacity
    core-1,north,south,100G
    core-2,north,south,100G
---
apiVersion: v1
kind: Service
metadata: {name: mmcfs}
spec:
  selector: {app: mmcfs}
  clusterIP: None
  # Metrics matter most while it is still planning, or waking links to stop.
  publishNotReadyAddresses: true
  ports: [{name: http, port: 9470}]
---
# A StatefulSet never runs two pods on one state, and the state must outlive the pod.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: mmcfs}
spec:
  serviceName: mmcfs
  replicas: 1
  selector:
    matchLabels: {app: mmcfs}
  template:
    metadata:
      labels: {app: mmcfs}
    spec:
      automountServiceAccountToken: false
      # Longer than switching.wake_time and switching.timeout together, and some seconds for each sleeping link.
      terminationGracePeriodSeconds: 900
      # Gives the pod a first process that reaps the solver's children.
      shareProcessNamespace: true
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: mmcfs
          image: mmcfs:0.3.0
          args: [run, /etc/mmcfs/config.yaml, --log-format, json]
          ports: [{name: http, containerPort: 9470}]
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            timeoutSeconds: 5
            # A stalled daemon wakes nothing while it is waited for.
            terminationGracePeriodSeconds: 10
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
          # At the limit, Kubernetes may kill the daemon along with its solver: see docs/deployment.md.
          # It asks for all of it, since a node short of memory first evicts pods that use more than they ask.
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # The whole ConfigMap and no subPath, so that the daemon sees edits.
          volumeMounts:
            - {name: config, mountPath: /etc/mmcfs, readOnly: true}
            - {name: state, mountPath: /var/lib/mmcfs}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: mmcfs}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
