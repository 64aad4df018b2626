# A server and CLIENTS replicas of one client, over mutual TLS. Results go to ./runs.
#
#   docker compose up
#   CLIENTS=20 DATA=a9a METHOD=diana COMPRESSOR=natural ROUNDS=500 docker compose up
#
# docs/deployment.md lists the variables. An empty one leaves canita's own default in force.

x-canita: &canita
  image: ${CANITA_IMAGE:-canita:local}
  pull_policy: never
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # Issues the certificates on the first start, and only checks them on later ones.
  certs:
    <<: *canita
    # The one service that builds: the others wait for it and use the same image.
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        EXTRA_PACKAGES: ${EXTRA_PACKAGES:-}
    command: certs /tls --host server --clients 1
    network_mode: none
    volumes:
      - authority:/tls/ca
      - server-tls:/tls/server
      - client-tls:/tls/client-0

  server:
    <<: *canita
    # as-owner gives up root and these capabilities before canita starts.
    entrypoint: as-owner
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    command: >-
      server --listen 0.0.0.0:50051 --health-listen 127.0.0.1:50052
      --tls /tmp/tls --shared-certificate
    environment:
      CANITA_CLIENTS: ${CLIENTS:-4}
      CANITA_METHOD: ${METHOD:-}
      CANITA_COMPRESSOR: ${COMPRESSOR:-}
      CANITA_ROUNDS: ${ROUNDS:-}
      # These are taken from your environment, or from .env, if they are set there.
      CANITA_LOSS:
      CANITA_L2:
      CANITA_INTERCEPT:
      CANITA_TARGET_LOSS:
      CANITA_TOL:
      CANITA_PARTITION:
      CANITA_PARTICIPATION:
      CANITA_SEED:
      CANITA_OMEGA:
      CANITA_SMOOTHNESS:
      CANITA_STEP_SCALE:
      CANITA_OUT:
      CANITA_RESUME:
      CANITA_NO_REPORT:
      CANITA_JOIN_TIMEOUT:
      CANITA_ROUND_TIMEOUT:
      CANITA_STRAGGLER_TIMEOUT:
      CANITA_KEEPALIVE:
      CANITA_CHECKPOINT_EVERY:
    volumes:
      - ./runs:/work/runs
      - ./pyproject.toml:/checkout-file:ro
      - server-tls:/tls/server:ro
    depends_on:
      certs:
        condition: service_completed_successfully
    healthcheck:
      test: >-
        exec setpriv --reuid 10001 --regid 10001 --clear-groups
        canita health --server 127.0.0.1:50052
      interval: 3s
      timeout: 20s
      retries: 5
      start_period: 60s

  client:
    <<: *canita
    init: true
    command: client --server server:50051 --tls /tls/client-0 --shard
    working_dir: /data
    environment:
      CANITA_DATA: ${DATA:-synthetic}
      CANITA_DATA_DIR: /data
      CANITA_LABEL:
      CANITA_IGNORE:
      CANITA_HEADER:
      CANITA_DECIMAL:
      CANITA_ENCODING:
      CANITA_LOSS:
      CANITA_COMPRESSOR: ${COMPRESSOR:-}
      CANITA_KEEPALIVE:
      CANITA_RECONNECT_TIMEOUT: ${CANITA_RECONNECT_TIMEOUT:-30}
    volumes:
      - ${DATA_DIR:-.}:/data:ro
      - client-tls:/tls/client-0:ro
    deploy:
      replicas: ${CLIENTS:-4}
    # A client that crashes comes back. The limit ends one that is refused or has bad data.
    restart: on-failure:2
    depends_on:
      server:
        condition: service_healthy

networks:
  default:
    internal: ${OFFLINE:-false}

volumes:
  authority:
  server-tls:
  client-tls:
