"""From the checkpoints of earlier releases to the current format."""

import json
from typing import Any

from canita_common import serial
from canita_common.rounds import released
from canita_server.results import Row


def from_version_1(stored: serial.Stored) -> serial.Stored:
    document = json.loads(stored.document)
    progress = document["progress"] = document.pop("books")
    progress["history"], old = progress.pop("descent"), document["training"]

    # It has no counts for a stream per client, so they are estimated from its totals.
    sent = progress.pop("totals")
    sharing = document["options"]["clients"] / (progress["connections"] or 1)
    unshared = {name: round(n * sharing) if "down" in name else n for name, n in sent.items()}
    progress["traffic"] = {"sent": sent, "unshared": unshared}
    progress["last"] = progress["last"] and dict(zip(Row._fields, progress["last"], strict=False))

    def embedded(value: Any) -> dict[str, Any]:
        arrays = {"$dict": [[name, {"$array": name}] for name in stored.arrays]}
        return {"document": json.dumps(value), "arrays": arrays}

    state, shared = released.stored_state(document["options"]["method"], old, stored.arrays)
    document["training"] = {
        "number": old["number"],
        "losses": old["losses"],
        "state": embedded(state),
        "shared": embedded(shared),
        "mirrored": {"$dict": [["h", old["shifts"]]] if old["shifts"] else []},
        "downlink_errors": {"$dict": []},
    }
    return serial.Stored(json.dumps(document), stored.arrays)
