# One daemon with a volume. docs/deployment.md says how to make the two secrets that it mounts.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: packd
    includeSelectors: true
resources:
  - service.yaml
  - statefulset.yaml
# The generated name holds a hash, so a changed config restarts the daemon.
configMapGenerator:
  - name: packd-config
    files:
      - packd.toml
images:
  - name: packd
    newTag: 0.2.0
