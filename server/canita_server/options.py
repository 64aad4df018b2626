"""What a run computes (`Options`), and how long the server waits for it (`Policy`)."""

import math
from dataclasses import asdict, dataclass
from numbers import Integral, Real

from canita_common import limits
from canita_common.compressors import check_spec
from canita_common.errors import InputError
from canita_common.parameters import LOSSES
from canita_common.partition_spec import check_partition
from canita_common.plugins import is_reference
from canita_server.methods import METHODS

STOPPING = ("rounds", "target_loss", "tol")
"""The options that only say when to stop, and so may change on resuming."""


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """With the data, these determine the model to the last bit."""

    method: str = "canita"
    compressor: str | None = None
    loss: str = "logistic"
    l2: float = 0.0
    intercept: bool = False
    clients: int = 20
    rounds: int = 1000
    target_loss: float | None = None
    tol: float | None = None
    partition: str = "contiguous"
    participation: float = 1.0
    seed: int = 0
    omega: float | None = None
    smoothness: float | None = None
    step_scale: float = 1.0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}. Choose {', '.join(METHODS)}.")
        if self.loss not in LOSSES and not is_reference(self.loss):
            raise InputError(
                f"unknown loss {self.loss!r}. Choose {', '.join(LOSSES)}, or module:name for "
                "your own."
            )
        check_spec(self.uplink)
        check_partition(self.partition)
        object.__setattr__(self, "intercept", bool(self.intercept))
        _whole(self, "clients", 1, limits.MAX_CLIENTS)
        _whole(self, "rounds", 0, 2**40)
        _whole(self, "seed", 0, 2**63 - 1)
        _real(self, "l2", at_least=0)
        _real(self, "target_loss")
        _real(self, "tol", above=0)
        _real(self, "participation", at_least=1e-9, at_most=1)
        _real(self, "omega", at_least=0, at_most=1e30)
        _real(self, "smoothness", above=0)
        _real(self, "step_scale", above=0)
        self._check_method()

    def _check_method(self) -> None:
        method = METHODS[self.method]
        if method.needs_l2 and not self.l2:
            raise InputError(
                f"{self.method} needs a strongly convex objective, because its steps are set from "
                "μ = λ. Give --l2 above 0, such as --l2 1e-3, or use --method canita."
            )
        if not method.compressed and (self.uplink != "identity" or self.participation < 1):
            raise InputError(
                f"{self.method} needs every client's exact gradient, so it takes neither a "
                "--compressor other than identity nor --participation. Leave those out, or use "
                "a method such as canita, diana or qsgd."
            )

    @property
    def uplink(self) -> str:
        """The compressor, or else the method's default."""
        method, spec = METHODS[self.method], self.compressor
        if spec is None:
            spec = "quant" if method.compressed else "identity"
        return method.quant if spec == "quant" else spec

    def differences(self, earlier: "Options") -> list[str]:
        """What keeps these options from continuing a run that had the earlier ones."""
        now, then = ({**asdict(o), "compressor": o.uplink} for o in (self, earlier))
        return [
            f"{flag(name)} was {_shown(then[name])} and is now {_shown(value)}"
            for name, value in now.items()
            if name not in STOPPING and value != then[name]
        ]


@dataclass(frozen=True)
class Policy:
    """Times are in seconds. Only `straggler_timeout` can change the model."""

    join_timeout: float = 600.0
    round_timeout: float = 3600.0
    straggler_timeout: float | None = None
    checkpoint_every: float = 10.0
    shared_certificate: bool = False
    fail_fast: bool = False
    """End the run when a client fails or is refused, because nobody would replace it."""

    def __post_init__(self) -> None:
        for name in ("join_timeout", "round_timeout", "straggler_timeout"):
            _real(self, name, above=0)
        _real(self, "checkpoint_every", at_least=0)

    def check_fits(self, options: Options) -> None:
        method = METHODS[options.method]
        if self.straggler_timeout is not None and not (
            method.compressed and method.skips_stragglers
        ):
            needed = "loss" if method.compressed else "exact gradient"
            raise InputError(
                f"{options.method} needs every client's {needed}, so it cannot go on without "
                "a straggler. Leave out --straggler-timeout, or use a method such as canita."
            )


def _shown(value: object) -> str:
    return (
        "off" if value is False else "on" if value is True else str(value).replace("None", "unset")
    )


def _whole(owner: object, name: str, low: int, high: int) -> None:
    value = getattr(owner, name)
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(
            f"{flag(name)} must be a whole number from {low} to {high:,}, not {value}."
        )
    object.__setattr__(owner, name, int(value))


def _real(
    owner: object,
    name: str,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> None:
    value = getattr(owner, name)
    if value is None and getattr(type(owner), name) is None:
        return
    number = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(number) and above < number and at_least <= number <= at_most):
        bounds = {"above": above, "at least": at_least, "at most": at_most}
        rules = [f", {rule} {bound:g}" for rule, bound in bounds.items() if math.isfinite(bound)]
        raise InputError(f"{flag(name)} must be a finite number{''.join(rules)}, not {value}.")
    object.__setattr__(owner, name, number)
