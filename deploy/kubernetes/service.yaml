apiVersion: v1
kind: Service
metadata:
  name: gfmwatch
  labels: {app.kubernetes.io/name: gfmwatch}
spec:
  clusterIP: None
  # One silent inverter makes a daemon unready, and that is when its page and its metrics are needed most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: gfmwatch}
  ports:
    - {name: http, port: 9750, targetPort: http}
