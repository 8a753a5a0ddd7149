apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: packd
spec:
  serviceName: packd
  # Each replica would have a volume, and so pools, of its own.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: packd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: packd
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Longer than shutdown_seconds, so that the daemon can drain.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: packd
          image: packd
          args: [serve, --config, /etc/packd/config/packd.toml]
          ports:
            - name: grpc
              containerPort: 7070
            - name: http
              containerPort: 7071
          # /healthz answers once the data file is checked; this allows ten minutes for that.
          startupProbe:
            httpGet: { path: /healthz, port: http, scheme: HTTPS }
            periodSeconds: 2
            failureThreshold: 300
          # A full disk makes the daemon not ready, but leaves it alive: a restart would not help.
          livenessProbe:
            httpGet: { path: /healthz, port: http, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # No subPath, which would keep renewed secrets from reaching the daemon.
          volumeMounts:
            - { name: data, mountPath: /var/lib/packd }
            - { name: config, mountPath: /etc/packd/config, readOnly: true }
            - { name: tls, mountPath: /etc/packd/tls, readOnly: true }
            - { name: tokens, mountPath: /etc/packd/tokens, readOnly: true }
      volumes:
        - name: config
          configMap: { name: packd-config }
        - name: tls
          secret: { secretName: packd-tls, defaultMode: 288 } # 0440
        - name: tokens
          secret: { secretName: packd-tokens, defaultMode: 288 }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
