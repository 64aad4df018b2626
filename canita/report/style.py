"""One look per method in every figure, the names of the axes, and the file formats."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    fill: str = "full"
    """The marker's, as Matplotlib's `fillstyle`."""
    dashed: bool = False


# The first eight colours are Okabe and Ito's, with grey for their yellow, which is faint on white.
# A marker's shape and fill repeat the distinction for greyscale print, and dashes mark the methods
# that cannot compress.
_BUILT_IN = {
    "canita": Look("#D55E00", "o"),
    "canita-auto": Look("#CC79A7", "D"),
    "diana": Look("#0072B2", "s"),
    "adiana": Look("#56B4E9", "v"),
    "qsgd": Look("#009E73", "^"),
    "gd": Look("#8C8C8C", "X", dashed=True),
    "nesterov": Look("#E69F00", "P", dashed=True),
    "lbfgs": Look("#000000", "*", dashed=True),
    "ef21": Look("#882255", "s", "none"),
    "marina": Look("#115522", "^", "none"),
    "fedavg": Look("#999933", "o", "none"),
    "scaffold": Look("#9933CC", "D", "none"),
    "scaffnew": Look("#8C510A", "v", "none", dashed=True),
}
_OWN_COLOURS = ("#332288", "#E7298A", "#00A0B0", "#B2182B", "#556677")
_OWN_MARKERS = "osD^v<"


def looks(methods: Iterable[str]) -> dict[str, Look]:
    """For methods that are shown together. Those of a user have half-filled markers."""
    own = sorted(set(methods) - set(_BUILT_IN))
    dealt = zip(own, cycle(_OWN_COLOURS), cycle(_OWN_MARKERS))
    return _BUILT_IN | {name: Look(colour, marker, "left") for name, colour, marker in dealt}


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
    "forest",
    "test-loss",
    "test-accuracy",
    *(f"{what}-{axis.name}" for what in ("loss", "gap") for axis in (*COSTS, PAPER_BITS)),
)
"""The name of every figure that a report may have."""

FORMATS = ("svg", "png", "pdf")

LOSS_LABEL = "Training loss f"
GAP_LABEL = "Gap f − f*"
