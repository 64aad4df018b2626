"""What a user asks of a comparison, in the same form from the command line and from Python."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from canita.comparison import SEEDS, grid
from canita.local import TRANSPORTS
from canita.local.link import Link
from canita_common.errors import InputError
from canita_common.extensions import Extensions, device_for
from canita_server.options import Options


@dataclass(frozen=True)
class Setting:
    """How every cell's clients run and are connected, which decides its bytes and its time."""

    connections: int
    transport: str = "inprocess"
    link: str | None = None
    device: str | None = None

    @property
    def flags(self) -> dict[str, Any]:
        flags = {"transport": self.transport, "workers": self.connections, "link": self.link}
        return flags | ({"device": self.device} if self.device else {})


@dataclass
class Request:
    """Making one raises InputError for whatever can be refused without the data."""

    training: Mapping[str, Any]
    """The fields of `Options` that all cells share. In `param`, a name may have several values."""
    methods: Sequence[str] = ()
    """If empty, every method that can run."""
    compressors: Sequence[str] = ()
    """If empty, each method's default."""
    seeds: Sequence[int] = tuple(range(SEEDS))
    step_scales: Sequence[float] = ()
    """Among several, the best is chosen."""
    tune: bool = False
    target_gap: float = 1e-3
    target_accuracy: float | None = None
    transport: str | None = None
    workers: int | None = None
    link: str | None = None
    device: str | None = None
    objects: Extensions | None = None
    """A user's own, under the names that the other fields give them."""

    planned: grid.Grid = field(init=False)
    setting: Setting = field(init=False)

    def __post_init__(self) -> None:
        self._check_scales()
        if not (isinstance(self.target_gap, Real) and 0 < self.target_gap < math.inf):
            raise InputError(
                f"--target-gap must be a finite number above 0, not {self.target_gap}."
            )
        if not self.seeds:
            raise InputError("a comparison needs a seed. Give one or more.")
        given = dict(self.training)
        if len(self.step_scales) == 1:
            given["step_scale"] = self.step_scales[0]
        if self.target_accuracy is not None and given.get("test_every") is None:
            given["test_every"] = 1
        self.planned = grid.plan(given, self.methods, self.compressors, self.seeds, self.objects)
        self._check_target(self.planned.cells[0])
        self.setting = self._setting(self.planned.cells[0])

    @property
    def flags(self) -> dict[str, Any]:
        """Those that 0.1.0 lacked appear only if given, since the flags name the folder."""
        scales = self.step_scales or [Options.step_scale]
        listed = ",".join(repr(scale).removesuffix(".0") for scale in scales)
        later = {"tune": self.tune, "target_accuracy": self.target_accuracy}
        return {
            "methods": ",".join(self.methods) or None,
            "compressors": ",".join(self.compressors) or None,
            "seed": ",".join(map(str, self.seeds)),
            "target_gap": self.target_gap,
            **self.training,
            "step_scale": listed if len(scales) > 1 else scales[0],
            **{name: value for name, value in later.items() if value},
            **self.setting.flags,
        }

    def _check_scales(self) -> None:
        for scale in self.step_scales:
            if not (isinstance(scale, Real) and 0 < scale < math.inf):
                raise InputError(f"--step-scale must be a finite number above 0, not {scale!r}.")
        self.step_scales = sorted(set(map(float, self.step_scales)))
        if self.tune and self.step_scales not in ([], [1]):
            raise InputError(
                "--tune chooses the step scales, and --step-scale lists them. Give one."
            )

    def _check_target(self, cell: Options) -> None:
        if (accuracy := self.target_accuracy) is not None:
            if not (isinstance(accuracy, Real) and 0 < accuracy <= 1):
                raise InputError(
                    "--target-accuracy must be a share above 0 and at most 1, such as 0.85, not "
                    f"{accuracy}."
                )
            if cell.loss not in ("logistic", "softmax"):
                raise InputError(
                    f"--loss {cell.loss} has no accuracy. Leave out --target-accuracy, or use "
                    "--loss logistic or softmax."
                )
            self.target_accuracy = float(accuracy)
        elif cell.model:
            if cell.target_loss is None or cell.target_loss <= 0:
                raise InputError(
                    "a network has no f* to measure from. Give a --target-loss above 0, or a "
                    "--target-accuracy."
                )
            self.target_gap = cell.target_loss  # 0 stands in for f*.
        self.target_gap = float(self.target_gap)

    def _setting(self, cell: Options) -> Setting:
        transport = self.transport or ("grpc" if self.link else "inprocess")
        if transport not in TRANSPORTS:
            raise InputError(f"unknown transport {transport!r}. Choose {' or '.join(TRANSPORTS)}.")
        if self.link:
            Link.parse(self.link)
            if transport == "inprocess":
                raise InputError("--link throttles real connections, so it needs --transport grpc.")
        workers = cell.clients if self.workers is None else self.workers
        if not (isinstance(workers, int) and workers >= 1):
            raise InputError(f"--workers must be a whole number, at least 1, not {workers}.")
        device = None if self.device is None else device_for(cell.model, self.device)
        return Setting(min(workers, cell.clients), transport, self.link or None, device)
