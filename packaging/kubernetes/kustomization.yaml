apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: tsd
resources:
  - services.yaml
  - statefulset.yaml
  - disruptionbudget.yaml
  - rolloutpolicy.yaml

# Name the registry that you pushed the image to, and its version.
images:
  - name: tsd
    newName: registry.example.com/tsd
    newTag: latest
