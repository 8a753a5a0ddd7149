# Three daemons on an etcd that you run. docs/cluster.md says what the secrets must hold.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: packd
resources:
  - ../kubernetes
  - peers.yaml
  - budget.yaml
patches:
  - path: statefulset.yaml
configMapGenerator:
  - name: packd-config
    behavior: replace
    files:
      - packd.toml
