# Every pod reads the whole data set and keeps the part for the rank that the server gives it, so
# any new pod can take the place of a lost one.
apiVersion: batch/v1
kind: Job
metadata:
  name: canita-clients
spec:
  # kustomization.yaml sets both to CANITA_CLIENTS.
  parallelism: 1
  completions: 1
  backoffLimit: 20
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  template:
    metadata:
      labels:
        app.kubernetes.io/name: canita
        app.kubernetes.io/component: client
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: client
          image: canita
          args:
            - client
            - --server=canita-server:50051
            - --tls=/tls/client
            - --shard
          envFrom:
            - configMapRef: {name: canita-client}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls/client, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: canita-client-tls, defaultMode: 288} # 0440
        - name: tmp
          emptyDir: {}
