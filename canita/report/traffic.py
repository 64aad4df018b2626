"""Where the bytes went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from canita.report import page, units

EXPLANATION = (
    "Payload is the encoded vectors. Protobuf is the rest of the serialised messages: scalars, "
    "field tags and set-up. Framing is what gRPC, HTTP/2 and TLS add on the socket. All of these "
    "are counted; only the paper's figure, which covers the payload up, is a formula. The table "
    "is for all clients. It counts bytes down once per connection, so they fall when clients share "
    "one. Bars per client are as on a connection of its own, and show framing only if it had one."
)

ASIDES = {
    "check": "in the final check",
    "curvature": "for the coefficient table",
    "test": "for test scores",
    "result": "for the sites' results",
}
"""Messages that are counted apart from training, by the start of their key in the summary."""


@dataclass(frozen=True)
class ByteLayers:
    label: str
    paper: float | None
    """None on the way down, and for a user's own compressor that states no figure."""
    payload: float
    message: float
    socket: float | None
    """None where the sockets were not measured."""

    @property
    def protobuf(self) -> float:
        return self.message - self.payload

    @property
    def framing(self) -> float | None:
        # A run that stopped abruptly may have counted messages that never reached the socket.
        if self.socket is None or self.socket < self.message:
            return None
        return self.socket - self.message

    @property
    def total(self) -> float:
        return self.message + (self.framing or 0)


def split(
    summaries: Sequence[Mapping[str, Any]], direction: str, label: str, per: float = 1
) -> ByteLayers:
    """The bytes that went `up` or `down` in some runs together, divided by `per`."""

    def total(count: str) -> float | None:
        values: list[Any] = [summary.get(f"{count}_{direction}") for summary in summaries]
        return None if None in values else sum(values) / per

    bits = total("paper_bits")
    payload, message = total("payload_bytes") or 0, total("message_bytes") or 0
    socket = total("socket_bytes")
    if socket is not None:
        socket -= sum(total(f"{name}_bytes") or 0 for name in ASIDES)
    return ByteLayers(label, bits / 8 if bits else None, payload, message, socket)


def per_client(
    summaries: Sequence[Mapping[str, Any]], direction: str, label: str, per: float = 1
) -> ByteLayers:
    """The same for the mean client, as on a connection of its own."""
    clients = summaries[0]["options"]["clients"]
    connections = summaries[0].get("connections") or clients
    shared = split(summaries, direction, label, per * clients)
    if connections >= clients:
        return shared

    def own(count: str) -> float:
        key = f"{count}_{direction}"
        share = connections if direction == "down" else clients  # For canita 0.1, as in `record`.
        each = (s["per_client"][key] if "per_client" in s else s[key] / share for s in summaries)
        return float(sum(each) / per)

    return ByteLayers(label, shared.paper, own("payload_bytes"), own("message_bytes"), None)


def whose(all_clients: bool) -> str:
    """The end of a label."""
    return ", all clients" if all_clients else " per client"


def table(rows: Sequence[ByteLayers]) -> page.Html:
    def line(row: ByteLayers) -> list[str]:
        def layer(value: float | None) -> str:
            share = f" ({value / row.total:.0%})" if value is not None and row.total else ""
            return units.size(value) + share

        return [
            row.label,
            units.size(row.paper),
            layer(row.payload),
            layer(row.protobuf),
            units.size(row.message),
            layer(row.framing),
            "not measured" if row.socket is None else units.size(row.socket),
        ]

    header = ["", "Paper's formula", "Payload", "+ Protobuf", "= Message", "+ Framing", "= Socket"]
    return page.table(header, map(line, rows))
