#!/bin/bash
# A federation with one client in each task, and the server on the job's first node.
#
#   sbatch --ntasks N federation.sbatch DATA OUT [options of `canita server`]
#
# Task i reads DATA, with i in place of %t. Submit it with canita on the PATH, from a folder that
# all nodes share. See docs/guides/clusters.md.
#
#SBATCH --job-name canita
#SBATCH --time 01:00:00
set -euo pipefail

if (($# < 2)); then
  echo "Usage: sbatch --ntasks N federation.sbatch DATA OUT [options of canita server]" >&2
  exit 2
fi
data=$1 out=${2%/} clients=${SLURM_NTASKS:?give sbatch --ntasks, the number of clients}
shift 2

# The name by which Slurm itself reaches this node.
host=$(scontrol show node "$SLURMD_NODENAME" | grep -oP 'NodeAddr=\K\S+')

# Other users can reach the port, so both ends show certificates. A checkpoint knows its clients by
# theirs, which are kept for --resume. The server's is made again, as the node may be another.
certs=$out.certs
rm -rf "$certs/server"
canita certs "$certs" --host "$host" --clients "$clients"

# Port 0 takes a free one, so that jobs can share a node. The log says which.
log=$(mktemp)
canita server --listen "${CANITA_LISTEN:-0.0.0.0:0}" --tls "$certs/server" --clients "$clients" \
  --out "$out" "$@" 2> >(trap '' TERM && exec tee "$log" >&2) &
server=$!
# However the job ends, the server gets to write its checkpoint.
trap 'kill "$server" 2>/dev/null && wait "$server" || true; rm -f "$log"' EXIT
trap 'exit 143' TERM
until port=$(grep -oP 'listening on \S+:\K\d+' "$log"); do
  kill -0 "$server" 2>/dev/null || { wait "$server"; exit; }
  sleep 0.2
done

# A client that fails ends the others, and so the job. They give up on a dead server in a minute.
srun --ntasks "$clients" --kill-on-bad-exit=1 --label bash -c \
  'exec canita client --server "$1" --tls "$2/client-$SLURM_PROCID" --data "${3//%t/$SLURM_PROCID}" \
    --reconnect-timeout 60' client "$host:$port" "$certs" "$data"
wait "$server"
