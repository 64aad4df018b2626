"""One look per method in every figure, the names of the axes, and the file formats."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    dashed: bool = False


# Okabe and Ito's palette, with grey for its yellow, which is faint on white. Markers repeat the
# distinction for greyscale print, and dashes mark the methods that do not compress.
_LOOKS = {
    "canita": Look("#D55E00", "o"),
    "canita-auto": Look("#CC79A7", "D"),
    "diana": Look("#0072B2", "s"),
    "adiana": Look("#56B4E9", "v"),
    "qsgd": Look("#009E73", "^"),
    "gd": Look("#8C8C8C", "X", dashed=True),
    "nesterov": Look("#E69F00", "P", dashed=True),
    "lbfgs": Look("#000000", "*", dashed=True),
}


def look(method: str) -> Look:
    return _LOOKS.get(method, Look("#332288", "h"))


@dataclass(frozen=True)
class Axis:
    column: str
    """The key in `RunRecord.metrics`."""
    name: str
    """Part of the figure's file name."""
    label: str
    unit: str = ""


ROUNDS = Axis("round", "rounds", "Rounds")
UPLINK = Axis("message_bytes_up", "uplink-bytes", "Message bytes up, all clients", "B")
TOTAL = Axis("message_bytes", "total-bytes", "Message bytes up and down, all clients", "B")
TIME = Axis("seconds", "time", "Time (s)")
PAPER_BITS = Axis(
    "paper_bits_up", "paper-bits", "Bits up by the paper's formula, all clients", "bit"
)
COSTS = (ROUNDS, UPLINK, TOTAL, TIME)

FIGURES = (
    "bytes",
    *(f"{what}-{axis.name}" for what in ("loss", "gap") for axis in (*COSTS, PAPER_BITS)),
)
"""The name of every figure that a report may have."""

FORMATS = ("svg", "png", "pdf")

LOSS_LABEL = "Training loss f"
GAP_LABEL = "Gap f − f*"
