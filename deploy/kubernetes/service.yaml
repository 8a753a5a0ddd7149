apiVersion: v1
kind: Service
metadata:
  name: packd
spec:
  ports:
    - name: grpc
      port: 7070
      targetPort: grpc
    - name: http
      port: 7071
      targetPort: http
