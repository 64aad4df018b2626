apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: canita-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: v1
kind: Service
metadata:
  name: canita-server
spec:
  selector:
    app.kubernetes.io/name: canita
    app.kubernetes.io/component: server
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
---
# A Job, because a run ends. A pod that is lost is replaced, and resumes from the volume.
apiVersion: batch/v1
kind: Job
metadata:
  name: canita-server
spec:
  backoffLimit: 6
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Status 2 means bad options, which another try would not mend.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: canita
        app.kubernetes.io/component: server
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # Service links would add variables named CANITA_SERVER_*, where canita reads its options.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: canita
          args:
            - server
            - --listen=[::]:50051
            # The kubelet's probes cannot use TLS. This port answers health checks and nothing else.
            - --health-listen=[::]:50052
            - --tls=/tls/server
            - --shared-certificate
            - --resume
          envFrom:
            - configMapRef: {name: canita-server}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50052}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: runs, mountPath: /work/runs}
            - {name: tls, mountPath: /tls/server, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: runs
          persistentVolumeClaim: {claimName: canita-runs}
        - name: tls
          secret: {secretName: canita-server-tls, defaultMode: 288} # 0440
        - name: tmp
          emptyDir: {}
