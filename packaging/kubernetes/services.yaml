# This gives each pod its lasting name, such as tsd-0.tsd.
apiVersion: v1
kind: Service
metadata:
  name: tsd
spec:
  clusterIP: None
  # A node is ready only once it has found the others, by these names.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tsd
  ports:
    - name: tsd
      port: 7654
---
# Clients start here, at any node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: tsd-client
spec:
  selector:
    app.kubernetes.io/name: tsd
  ports:
    - name: tsd
      port: 7654
