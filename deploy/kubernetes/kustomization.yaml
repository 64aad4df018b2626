# One federated run on a cluster. docs/guides/deploy.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - server.yaml
  - clients.yaml

images:
  - name: canita
    newName: registry.example.org/canita
    newTag: 0.2.0

# Any option of `canita server` or `canita client` can go here, as CANITA_<OPTION>.
#
# Kubernetes waits before it replaces a Job's pod: 10 s at first, and twice as long after each loss,
# up to 600 s. Evictions count too. So each end waits for the other well beyond that.
configMapGenerator:
  - name: canita-server
    literals:
      - CANITA_CLIENTS=4
      - CANITA_METHOD=canita
      - CANITA_ROUNDS=1000
      - CANITA_OUT=/work/runs/run-1
      - CANITA_JOIN_TIMEOUT=1800
  - name: canita-client
    literals:
      - CANITA_DATA=synthetic
      - CANITA_RECONNECT_TIMEOUT=1800

# canita certs deploy/kubernetes/certs --host canita-server --clients 1
secretGenerator:
  - name: canita-server-tls
    files: [certs/server/ca.pem, certs/server/cert.pem, certs/server/key.pem]
  - name: canita-client-tls
    files: [certs/client-0/ca.pem, certs/client-0/cert.pem, certs/client-0/key.pem]

# The number of pods follows CANITA_CLIENTS, so that the two cannot disagree.
replacements:
  - source: {kind: ConfigMap, name: canita-server, fieldPath: data.CANITA_CLIENTS}
    targets:
      - select: {kind: Job, name: canita-clients}
        fieldPaths: [spec.parallelism, spec.completions]
