# A server and CLIENTS replicas of one client, over mutual TLS. Results go to ./runs.
#
#   docker compose up
#   CLIENTS=20 DATA=a9a METHOD=diana COMPRESSOR=natural ROUNDS=500 docker compose up
#   DATA_DIR=data DATA=sales.csv CODE_DIR=mine COMPRESSOR=tools:Mine docker compose up
#   METHOD=my_method:ErrorFeedback CANITA_DOWNLINK=quant docker compose up
#   CANITA_IMAGE=canita:torch EXTRA_PACKAGES=torch CANITA_MODEL=nets:make CANITA_AUTO=1 docker compose up
#
# Options come from your environment, or from .env, as CANITA_<OPTION>. The five commonest also
# have the short names above. An empty variable leaves canita's own default in force. This file
# needs Compose 2 or later, and docs/guides/deploy.md has the rest.

x-canita: &canita
  image: ${CANITA_IMAGE:-canita:local}
  pull_policy: never
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# The options that both the server and the clients take.
x-options: &options
  CANITA_METHOD: ${METHOD:-${CANITA_METHOD:-}}
  CANITA_COMPRESSOR: ${COMPRESSOR:-${CANITA_COMPRESSOR:-}}
  CANITA_DOWNLINK:
  CANITA_LOSS:
  CANITA_MODEL:
  CANITA_KEEPALIVE:

x-clients: &clients ${CLIENTS:-${CANITA_CLIENTS:-4}}

# Your own modules, for options of the form module:name. In the short syntax for mounts, a folder
# given as a bare name would be taken for a volume.
x-code: &code
  type: bind
  source: ${CODE_DIR:-examples}
  target: /code
  read_only: true
  bind: {create_host_path: false}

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
      <<: *options
      CANITA_CLIENTS: *clients
      CANITA_ROUNDS: ${ROUNDS:-${CANITA_ROUNDS:-}}
      CANITA_AUTO:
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
      CANITA_LR:
      CANITA_LOCAL_STEPS:
      CANITA_LOCAL_EPOCHS:
      CANITA_BATCH_SIZE:
      CANITA_PARAM:
      CANITA_STANDARD_ERRORS:
      CANITA_TEST_EVERY:
      CANITA_OUT:
      CANITA_RESUME:
      CANITA_NO_REPORT:
      CANITA_JOIN_TIMEOUT:
      CANITA_ROUND_TIMEOUT:
      CANITA_STRAGGLER_TIMEOUT:
      CANITA_CHECKPOINT_EVERY:
    volumes:
      - ./runs:/work/runs
      - ./pyproject.toml:/checkout-file:ro
      - server-tls:/tls/server:ro
      - *code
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
      <<: *options
      CANITA_DATA: ${DATA:-${CANITA_DATA:-synthetic}}
      CANITA_DATA_DIR: /data
      CANITA_TEST:
      CANITA_HOLDOUT:
      CANITA_LABEL:
      CANITA_IGNORE:
      CANITA_CATEGORICAL:
      CANITA_MISSING:
      CANITA_POSITIVE:
      CANITA_WEIGHTS:
      CANITA_OFFSET:
      CANITA_SHEET:
      CANITA_MIN_ROWS:
      CANITA_HEADER:
      CANITA_DECIMAL:
      CANITA_ENCODING:
      CANITA_DISCLOSE_LABELS:
      CANITA_DEVICE:
      CANITA_PROXY:
      CANITA_RECONNECT_TIMEOUT: ${CANITA_RECONNECT_TIMEOUT:-30}
    volumes:
      - type: bind
        source: ${DATA_DIR:-.}
        target: /data
        read_only: true
        bind: {create_host_path: false}
      - client-tls:/tls/client-0:ro
      - *code
    deploy:
      replicas: *clients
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
