# An application that makes its outgoing calls through a gateway in its own pod. See docs/reference/deployment.md.
# Needs Kubernetes 1.29 or later, which starts a sidecar before the application and stops it after.
apiVersion: v1
kind: ConfigMap
metadata:
  name: shop-sluice
data:
  sluice.yaml: |
    server:
      listen: 127.0.0.1:8080 # for this pod alone
      # These are sized for the container's memory; see docs/reference/security.md.
      limits: { buffers: 32MiB, connections: 2048 }
      # No delay: the signal comes once the only client has ended. The grace is what the application leaves over.
      shutdown: { delay: 0s, grace: 5s }
    admin: { listen: 9464 } # on the pod's address, for the probes and Prometheus
    upstreams:
      orders:
        url: http://orders:3000 # your Service
        pool: { maxConnections: 32, ttl: 1m }
        timeouts: { read: 10s }
    routes:
      - name: orders
        match: { prefix: /orders }
        upstream: orders
        rewrite: { prefix: / }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: shop }
  template:
    metadata:
      labels: { app.kubernetes.io/name: shop }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      terminationGracePeriodSeconds: 40 # 30 s for the application, and then the gateway's turn
      automountServiceAccountToken: false
      enableServiceLinks: false # a Service called sluice would set SLUICE_PORT to a URL
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: sluice
          image: sluice:0.1.0 # build it, push it to your registry, and name it here
          restartPolicy: Always # makes it a sidecar
          ports:
            - { name: admin, containerPort: 9464 }
          # The application starts when this has passed.
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: { cpu: 100m, memory: 384Mi }
            limits: { cpu: "1", memory: 384Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            # With a subPath, a changed ConfigMap would not arrive.
            - { name: config, mountPath: /etc/sluice, readOnly: true }
      containers:
        - name: shop
          image: shop:1.0.0 # your application
          env:
            - { name: ORDERS_URL, value: "http://127.0.0.1:8080/orders" }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { cpu: "1", memory: 256Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
      volumes:
        - name: config
          configMap: { name: shop-sluice }
