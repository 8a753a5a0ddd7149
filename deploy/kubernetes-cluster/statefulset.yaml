apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: packd
spec:
  replicas: 3
  serviceName: packd-peers
  podManagementPolicy: Parallel
  # The pools are in etcd.
  volumeClaimTemplates: null
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: packd
      containers:
        - name: packd
          env:
            - name: PACKD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: PACKD_ADVERTISE
              value: $(PACKD_NAME).packd-peers.$(NAMESPACE).svc:7070
          volumeMounts:
            - { mountPath: /var/lib/packd, $patch: delete }
            - { name: etcd, mountPath: /etc/packd/etcd, readOnly: true }
      volumes:
        - name: etcd
          secret: { secretName: packd-etcd, defaultMode: 288 } # 0440
