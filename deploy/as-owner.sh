#!/bin/sh
# The server's entry point under Compose: become the owner of the checkout, then run canita.
#
# Compose cannot look up a user id, and Docker creates a missing ./runs as root. So the container
# starts as root, for no longer than this script takes.
set -eu

# The image's own user.
nobody=10001:10001
owner=$(stat -c %u:%g runs)
case $owner in
0:* | "$nobody")
    owner=$(stat -c %u:%g /checkout-file)
    # Root can read and delete anybody's files, so its runs need no particular owner. In a rootless
    # engine, though, the container's root stands for an ordinary user of the host.
    read -r _ root_on_host _ </proc/self/uid_map
    if [ "${owner%:*}" = 0 ] && [ "$root_on_host" = 0 ]; then
        owner=$nobody
    fi
    # Some shared folders have no owners. If this matters, canita will say that it cannot write.
    chown "$owner" runs || true
    ;;
esac

# The key is readable by its owner alone, so the server gets a copy of its own, in memory.
cp -r /tls/server /tmp/tls
chown -R "$owner" /tmp/tls

echo "CLIENTS is $CANITA_CLIENTS: the run needs exactly that many replicas. Change CLIENTS, not --scale." >&2
exec setpriv --reuid "${owner%:*}" --regid "${owner#*:}" --clear-groups canita "$@"
