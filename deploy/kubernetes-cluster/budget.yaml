apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: packd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: packd
