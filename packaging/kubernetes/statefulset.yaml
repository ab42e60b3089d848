apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tsd
spec:
  serviceName: tsd
  replicas: 3
  # No node is ready until three have met, so they must start together.
  podManagementPolicy: Parallel
  # Cluster DNS may give a pod's old address for 30 s. Until the others can dial
  # a restarted node, it is no use to them as a voter.
  minReadySeconds: 35
  selector:
    matchLabels:
      app.kubernetes.io/name: tsd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tsd
    spec:
      automountServiceAccountToken: false
      # Their variables would begin with TSD_, as the flags' do.
      enableServiceLinks: false
      # On SIGTERM a node hands its work over, and writes what it has left.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAntiAffinity:
          # Make this required where there are three machines or more.
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: tsd
      containers:
        - name: tsd
          image: tsd
          args:
            - --listen=:7654
            - --advertise=$(POD).tsd.$(NAMESPACE).svc
            - --join=tsd-0.tsd.$(NAMESPACE).svc,tsd-1.tsd.$(NAMESPACE).svc,tsd-2.tsd.$(NAMESPACE).svc
            - --expect=3
            - --data-dir=/data
            - --max-bytes=512MiB
            - --secret-file=/etc/tsd/secret
            - --tokens-file=/etc/tsd/tokens
            - --tls-cert=/etc/tsd/cert.pem
            - --tls-key=/etc/tsd/key.pem
            - --tls-ca=/etc/tsd/ca.pem
          env:
            - name: POD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: TSCTL_TLS_CA
              value: /etc/tsd/ca.pem
          ports:
            - name: tsd
              containerPort: 7654
          # A node answers /healthz while it reads or copies its data, so it
          # needs no startup probe.
          livenessProbe:
            httpGet:
              scheme: HTTPS
              path: /healthz
              port: tsd
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              scheme: HTTPS
              path: /readyz
              port: tsd
            periodSeconds: 2
            timeoutSeconds: 2
          # There is no limit on CPU, since a throttled node holds up every write.
          resources:
            requests:
              cpu: 500m
              memory: 2Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
            # Mounted whole, so that changed tokens and certificates reach the node.
            - name: credentials
              mountPath: /etc/tsd
              readOnly: true
      volumes:
        - name: credentials
          secret:
            secretName: tsd
            defaultMode: 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 4Gi
