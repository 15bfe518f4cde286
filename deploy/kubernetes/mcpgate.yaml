# Two replicas on a Redis that you run, for Kubernetes 1.30 or later. Change the
# image and the trusted proxies, and make the secret first:
#
#   kubectl create secret generic mcpgate \
#     --from-literal=MCPGATE_SECRET_KEY="$(openssl rand -base64 32)" \
#     --from-literal=MCPGATE_ADMIN_TOKEN="$(openssl rand -hex 32)" \
#     --from-literal=MCPGATE_REDIS='rediss://:PASSWORD@redis.example.com:6379/0'
#
# Route your ingress, with TLS and the Host header kept, to the service "mcpgate".
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcpgate
spec:
  replicas: 2
  serviceName: mcpgate-replicas
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: mcpgate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: mcpgate}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8002"
    spec:
      automountServiceAccountToken: false
      # Or the services' MCPGATE_* variables would be taken for flags.
      enableServiceLinks: false
      # The pause before stopping, --shutdown-timeout, and time to pass on the last audit records.
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: mcpgate}
      containers:
        - name: mcpgate
          image: registry.example.com/mcpgate:1.2.3
          args:
            - serve
            - --listen=:8001
            - --admin-listen=:8002
            - --data-dir=/var/lib/mcpgate
            - --trusted-proxies=10.0.0.0/24
            - --audit-max-size=15GiB
          envFrom:
            - secretRef: {name: mcpgate}
          ports:
            - {name: gateway, containerPort: 8001}
            - {name: admin, containerPort: 8002}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 60
          # Not /readyz: a restart does not bring Redis back.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            failureThreshold: 2
          lifecycle:
            # The gateway stops listening at SIGTERM, so let the ingress drop it first.
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/mcpgate}
  # Each replica keeps its own audit log, and the key that signs it.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: mcpgate
spec:
  selector: {app.kubernetes.io/name: mcpgate}
  ports:
    - {name: gateway, port: 8001, targetPort: gateway}
---
# For Terraform, the CLI and the console. Keep it off the public ingress.
apiVersion: v1
kind: Service
metadata:
  name: mcpgate-admin
spec:
  selector: {app.kubernetes.io/name: mcpgate}
  ports:
    - {name: admin, port: 8002, targetPort: admin}
---
apiVersion: v1
kind: Service
metadata:
  name: mcpgate-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: mcpgate}
  ports:
    - {name: admin, port: 8002, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcpgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: mcpgate}
---
# The admin port is open only to namespaces with the label mcpgate-admin=true.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcpgate
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: mcpgate}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: gateway}
    - ports:
        - {port: admin}
      from:
        - namespaceSelector:
            matchLabels: {mcpgate-admin: "true"}
