"""One look per method in every figure, and the names of the axes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    dashes: tuple[float, ...] = ()
    """The lengths of a dash, a gap, a dash and so on, in line widths."""
    hollow: bool = False


_SOLID, _DASHED, _DOTTED, _DASH_DOT, _LONG = (), (3.5, 1.5), (1, 1.2), (5, 1.3, 1, 1.3), (8, 2)

# The first eight colours are Okabe and Ito's, with grey for their yellow, which is faint on white.
# For print in grey, no two methods have the same marker, and two that differ only in its fill have
# different dashes.
_BUILT_IN = {
    "canita": Look("#D55E00", "o"),
    "canita-auto": Look("#CC79A7", "D", _LONG),
    "diana": Look("#0072B2", "s", _DASHED),
    "adiana": Look("#56B4E9", "v", _DASH_DOT),
    "qsgd": Look("#009E73", "^", _DOTTED),
    "gd": Look("#8C8C8C", "X", _LONG),
    "nesterov": Look("#E69F00", "P", _DASHED),
    "lbfgs": Look("#000000", "*"),
    "ef21": Look("#882255", "s", _DASH_DOT, hollow=True),
    "marina": Look("#115522", "^", _SOLID, hollow=True),
    "fedavg": Look("#999933", "o", _DASHED, hollow=True),
    "scaffold": Look("#9933CC", "D", _DOTTED, hollow=True),
    "scaffnew": Look("#8C510A", "v", _LONG, hollow=True),
}
_OWN_COLOURS = ("#332288", "#E7298A", "#00A0B0", "#B2182B", "#556677", "#6B8E23")
_OWN_MARKERS = (*zip("<>*<>PX", (False, True, True, True, False, True, True), strict=True),)
_OWN_DASHES = (_SOLID, _DASH_DOT, _DOTTED, _DASHED, _LONG)
"""Seven markers and five dashes make 35 pairs before one repeats."""


def looks(names: Iterable[str]) -> dict[str, Look]:
    """For curves that are shown together. Any name but a built-in method's is dealt a look."""
    own = sorted(set(names) - set(_BUILT_IN))
    dealt = zip(own, cycle(_OWN_COLOURS), cycle(_OWN_MARKERS), cycle(_OWN_DASHES))
    return _BUILT_IN | {
        name: Look(colour, marker, dashes, hollow)
        for name, colour, (marker, hollow), dashes in dealt
    }


def printed(text: str) -> str:
    """A class of a script or notebook goes by its own name, if no built-in one can have that."""
    return re.sub(r"\b__main__:(?=[A-Z])", "", text)


@dataclass(frozen=True)
class Axis:
    column: str
    """The heading in the figure's CSV file. For a cost, also the key in `RunRecord.metrics`."""
    name: str
    """Part of the figure's file name."""
    label: str
    unit: str = ""
    whole: bool = False
    """Whether ticks between whole numbers would mean nothing."""


ROUNDS = Axis("round", "rounds", "Rounds", whole=True)
TIME = Axis("seconds", "time", "Time (s)")
_OF_CLIENTS = {
    "gradients": ("gradient_evaluations", "Gradient evaluations", ""),
    "paper-bits": ("paper_bits_up", "Nominal bits up", "bit"),
    "uplink-bytes": ("message_bytes_up", "Bytes up", "B"),
    "total-bytes": ("message_bytes", "Bytes up and down", "B"),
}
USUAL_COSTS = ("rounds", "uplink-bytes", "total-bytes", "time")


def cost(name: str, all_clients: bool = False) -> Axis:
    """The axis for a value of --across."""
    if name not in _OF_CLIENTS:
        return {axis.name: axis for axis in (ROUNDS, TIME)}[name]
    column, label, unit = _OF_CLIENTS[name]
    if all_clients:
        return Axis(column, name, f"{label}, all clients", unit, bool(unit))
    return Axis(f"{column}_per_client", name, f"{label} per client", unit, bool(unit))


LOSS = Axis("loss", "loss", "Training loss")
GAP = Axis("gap", "gap", "Gap f − f*")
ACCURACY = Axis("test_accuracy", "accuracy", "Test accuracy")
