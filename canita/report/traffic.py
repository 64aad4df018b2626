"""Where the bytes went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from canita.report import page, units

EXPLANATION = (
    "Payload is the encoded vectors. Protobuf is the rest of the serialised messages: scalars, "
    "field tags and set-up. Framing is what gRPC, HTTP/2 and TLS add on the socket. All are "
    "counted, none estimated. Bytes down are counted once per connection, so they fall when "
    "clients share one."
)


@dataclass(frozen=True)
class Traffic:
    label: str
    payload: float
    protobuf: float
    framing: float | None
    """None where the sockets were not measured."""

    @property
    def total(self) -> float:
        return self.payload + self.protobuf + (self.framing or 0)


def split(
    summaries: Sequence[Mapping[str, Any]], direction: str, label: str, per: float = 1
) -> Traffic:
    """The bytes that went `up` or `down` in some runs together, divided by `per`."""

    def total(layer: str) -> float | None:
        values: list[Any] = [summary.get(f"{layer}_bytes_{direction}") for summary in summaries]
        return None if None in values else sum(values) / per

    payload, message, socket = total("payload") or 0, total("message") or 0, total("socket")
    # A run that stopped abruptly may have counted messages that never reached the socket.
    framing = socket - message if socket is not None and socket >= message else None
    return Traffic(label, payload, message - payload, framing)


def table(rows: Sequence[Traffic]) -> page.Html:
    def part(value: float | None, row: Traffic) -> str:
        if value is None:
            return "not measured"
        return f"{units.size(value)} ({value / row.total:.0%})" if row.total else units.size(value)

    return page.table(
        ["", "Payload", "Protobuf", "Framing", "Total"],
        [
            [
                row.label,
                *(part(value, row) for value in (row.payload, row.protobuf, row.framing)),
                units.size(row.total),
            ]
            for row in rows
        ],
    )
