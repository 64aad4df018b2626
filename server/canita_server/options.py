"""What a run computes (`Options`), and how long the server waits for it (`Policy`)."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
from typing import Any

from canita_common import limits
from canita_common.compressors import check_spec
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_common.linear_model import LOSSES
from canita_common.methods import METHODS, SCALE_FREE, Method
from canita_common.partition_spec import check_partition
from canita_common.plugins import is_reference
from canita_common.rounds import released
from canita_server.compatibility import Unfit, check_fit, compressor_for, flag

log = logging.getLogger("canita.server")

_AUTO_ROUNDS, _AUTO_TOL = 20_000, 1e-9

_OF_THE_END = ("rounds", "target_loss", "tol", "standard_errors")
"""The options that only say when to stop and what to do then, and so may change on resuming."""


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
    param: tuple[str, ...] = ()
    """Each NAME=VALUE."""
    downlink: str | None = None
    lr: float | None = None
    local_steps: int | None = None
    local_epochs: int | None = None
    batch_size: int | None = None
    standard_errors: bool = False
    test_every: int | None = None
    model: str | None = None
    """The module:name of a network. The server never imports it."""

    def __post_init__(self) -> None:
        """A checkpoint holds options too, so this imports nothing. See `with_code`."""
        check_method_name(self.method)
        if self.loss not in LOSSES and not is_reference(self.loss):
            raise InputError(
                f"unknown loss {self.loss!r}. Choose {', '.join(LOSSES)}, or module:name for "
                "your own."
            )
        for spec in (self.compressor, self.downlink):
            if spec is not None:
                check_spec(spec)
        by_name = {text.partition("=")[0]: text for text in self.param}  # The last one holds.
        object.__setattr__(self, "param", tuple(sorted(by_name.values())))
        check_partition(self.partition)
        object.__setattr__(self, "intercept", bool(self.intercept))
        object.__setattr__(self, "standard_errors", bool(self.standard_errors))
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
        _real(self, "lr", above=0)
        for name in ("local_steps", "local_epochs", "batch_size", "test_every"):
            if getattr(self, name) is not None:
                _whole(self, name, 1, 2**31)
        if self.local_steps and self.local_epochs:
            raise InputError("--local-steps and --local-epochs both set the local work. Give one.")
        if self.batch_size and self.tol:
            raise InputError(
                "--tol needs exact losses, and with --batch-size they are estimates. Stop on "
                "--rounds or --target-loss."
            )
        if self.method in METHODS:
            check_fit(self.method, METHODS[self.method](), asdict(self), {})
        if self.model is not None:
            self._check_network()

    def _check_network(self) -> None:
        if not is_reference(str(self.model)) or ".py:" in str(self.model):
            raise InputError(
                f"--model {self.model} is not of the form module:name. For the function make in "
                "the file nets.py, write nets:make."
            )
        if self.intercept:
            raise InputError("--intercept is for linear models. A network has its own biases.")
        if not (self.lr or self.smoothness):
            raise InputError(
                "no step size follows from theory for a network. Give one, such as --lr 0.1, or "
                "use --auto."
            )

    def with_code(self, extensions: Extensions) -> "Options":
        """Load the method and compressors that these options name, and check that they fit.

        The result names its compressor even if that is the default of a user's method.
        """
        extensions.load(None, self.compressor, self.downlink, self.method)
        method = extensions.method(self.method)
        check_fit(self.method, method, asdict(self), extensions.compressors)
        if self.method in METHODS:
            return self
        return replace(self, compressor=compressor_for(method, self.compressor))

    @property
    def uplink(self) -> str:
        """The compressor, or else the method's default."""
        if self.method in METHODS:
            return compressor_for(METHODS[self.method](), self.compressor)
        assert self.compressor is not None, "with_code comes first"
        return self.compressor

    @property
    def fits_first_release(self) -> bool:
        """Whether clients of canita 0.1 can take part."""
        later = self.downlink or self.batch_size or self.model
        return self.method in released.METHODS and not later

    def differences(self, earlier: "Options") -> list[str]:
        """What keeps these options from continuing a run that had the earlier ones."""
        now, then = ({**asdict(o), "compressor": o.uplink} for o in (self, earlier))
        return [
            f"{flag(name)} was {_shown(then[name])} and is now {_shown(value)}"
            for name, value in now.items()
            if name not in _OF_THE_END and value != then[name]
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


def automatic(given: Mapping[str, Any], objects: Extensions | None = None) -> dict[str, Any]:
    """What --auto chooses for the options that the user has not `given`."""
    code = objects or Extensions()
    chosen = _for_network(given) if given.get("model") else _for_linear_model(given, code)
    chosen = {name: value for name, value in chosen.items() if name not in given}
    if "method" in chosen:
        try:
            Options(**given, **chosen)
        except Unfit as error:
            raise InputError(
                f"--auto chose --method {chosen['method']}, but {error} You can give --method "
                "beside --auto, which then chooses the rest."
            ) from None
    flags = [flag(name) + f" {value}" * (value is not True) for name, value in chosen.items()]
    until = ", and stops once it has converged" * ("rounds" in chosen and not given.get("model"))
    log.info("--auto chose %s%s", " ".join(flags) or "nothing, since all was given", until)
    return chosen


def _for_linear_model(given: Mapping[str, Any], code: Extensions) -> dict[str, Any]:
    chosen: dict[str, Any] = {"method": SCALE_FREE, "intercept": True, "rounds": _AUTO_ROUNDS}
    chosen["standard_errors"] = True
    check_method_name(name := given.get("method", SCALE_FREE))
    method = code.methods.get(name) or Extensions().load(method=name).method(name)
    stops_by_itself = type(method).done is not Method.done
    if not (stops_by_itself or given.get("batch_size")):  # Minibatches give no exact loss to watch.
        chosen["tol"] = _AUTO_TOL
    return chosen


def _for_network(given: Mapping[str, Any]) -> dict[str, Any]:
    """The compressors are tuned for the changes that FedAvg sends, so no other method gets them."""
    chosen: dict[str, Any] = {"method": "fedavg", "batch_size": 64, "lr": 0.1, "rounds": 50}
    if given.get("method", "fedavg") == "fedavg":
        chosen |= {"compressor": "sketch:2x", "downlink": "sketch:2x"}
        chosen |= {} if given.get("local_steps") else {"local_epochs": 1}
    unwanted = {"batch_size": given.get("tol"), "lr": given.get("smoothness")}
    return {name: value for name, value in chosen.items() if not unwanted.get(name)}


def check_method_name(name: str) -> None:
    if name not in METHODS and not is_reference(name):
        raise InputError(
            f"unknown method {name!r}. Choose {', '.join(METHODS)}, or module:name for your own."
        )


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(value) or "unset"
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
