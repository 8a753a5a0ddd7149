# Gives each daemon a name by which the others reach it. A daemon owns pools before it is ready.
apiVersion: v1
kind: Service
metadata:
  name: packd-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: packd
  ports:
    - name: grpc
      port: 7070
      targetPort: grpc
