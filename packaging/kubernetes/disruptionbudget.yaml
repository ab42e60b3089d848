# Three voters survive the loss of one, so a drain takes one pod at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tsd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tsd
