# A rollout ignores the disruption budget, and a Parallel StatefulSet deletes its next pod
# even while a lower one is not ready. That would leave one node of three. This policy
# refuses such a deletion, and the controller then tries again later. People may still
# delete any pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: tsd-rollout
spec:
  paramKind:
    apiVersion: apps/v1
    kind: StatefulSet
  matchConstraints:
    objectSelector:
      matchLabels:
        app.kubernetes.io/name: tsd
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods]
        operations: [DELETE]
  matchConditions:
    - name: by-the-controller
      expression: >-
        request.userInfo.username in
        ["system:serviceaccount:kube-system:statefulset-controller", "system:kube-controller-manager"]
    - name: of-a-ready-pod
      expression: >-
        oldObject.status.?conditions.orValue([]).exists(c, c.type == "Ready" && c.status == "True")
  validations:
    # A pod is available once it has been ready for minReadySeconds.
    - expression: params.status.?availableReplicas.orValue(0) >= params.spec.replicas
      message: another tsd pod is not available, so the rollout waits; mend that pod, or delete it to give it the new version
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: tsd-rollout
spec:
  policyName: tsd-rollout
  validationActions: [Deny]
  # This is the StatefulSet in the pod's own namespace.
  paramRef:
    name: tsd
    parameterNotFoundAction: Allow
