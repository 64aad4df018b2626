"""The files of figures/. `canita.report` draws them, and whoever changes results removes them."""

import re
from collections.abc import Collection
from pathlib import Path

FOLDER = "figures"
FORMATS = ("svg", "png", "pdf")
COSTS = ("rounds", "gradients", "time", "paper-bits", "uplink-bytes", "total-bytes")
"""What a figure may have across, which ends its name."""

_OURS = re.compile(
    "(bytes|forest|test-loss|test-accuracy"
    f"|(tuned-)?(loss|gap|accuracy|excess|scale)-({'|'.join(COSTS)}))"
    rf"\.({'|'.join(FORMATS)}|csv)"
)


def drawn(folder: Path) -> list[Path]:
    """The figures and their numbers, without any files that a user keeps beside them."""
    return [path for path in (folder / FOLDER).glob("*") if _OURS.fullmatch(path.name)]


def remove(folder: Path, but: Collection[Path] = ()) -> None:
    for path in drawn(folder):
        if path not in but:
            path.unlink(missing_ok=True)
