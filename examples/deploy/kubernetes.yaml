# An example. This project's tests load its config, and run it on no cluster.
# Build both images yourself, and make the key first:
#
#   aitp-peer init --dir calendar --url https://calendar.example.com:8443
#   kubectl create secret generic calendar-key --from-file=calendar/key.pem
apiVersion: v1
kind: ConfigMap
metadata:
  name: calendar-aitp
data:
  aitp-peer.yaml: |
    version: 1
    url: https://calendar.example.com:8443
    key: /run/aitp/key.pem
    upstream: http://127.0.0.1:8080
    egress: 127.0.0.1:8444
    metrics: :9090
    log: {format: json}
    routes:
      - {match: "GET /events/", require: calendar.read}
    peers:
      - name: planner
        aid: aid:pubkey:1g5x5y7McOkqYj5hxux-y5dBJZhO0-AZKQ5DWcVx4AM # replace it with your partner's
        grant: [calendar.read]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: calendar
spec:
  serviceName: calendar
  replicas: 1 # more need "store: redis://..."
  selector:
    matchLabels: {app: calendar}
  template:
    metadata:
      labels: {app: calendar}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      initContainers:
        - name: aitp-peer
          restartPolicy: Always # a sidecar: it starts before the agent, and stops after it
          image: aitp-peer:local
          args: [serve]
          env:
            - {name: AITP_DIR, value: /var/lib/aitp-peer}
          ports:
            - {name: aitp, containerPort: 8443}
            - {name: metrics, containerPort: 9090}
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/aitp-peer}
            # A change to the ConfigMap needs: kubectl rollout restart statefulset/calendar
            - {name: config, mountPath: /var/lib/aitp-peer/aitp-peer.yaml, subPath: aitp-peer.yaml}
            - {name: key, mountPath: /run/aitp, readOnly: true}
      containers:
        - name: agent
          image: calendar:local # must listen on 127.0.0.1:8080, and on no other address
      volumes:
        - name: config
          configMap: {name: calendar-aitp}
        - name: key
          secret: {secretName: calendar-key, defaultMode: 0400}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: calendar
spec:
  selector: {app: calendar}
  ports:
    - {name: aitp, port: 8443, targetPort: 8443}
