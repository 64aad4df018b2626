"""One end's copy of a method, with the state that both ends keep in step."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from canita_common import draws, limits
from canita_common.arrays import Floats, Ints
from canita_common.compressors import Codec
from canita_common.errors import CanitaError, InputError, MethodError, MethodOverflow
from canita_common.methods.interface import Method, Setup
from canita_common.methods.parameter import parse_all
from canita_common.plugins import describe, source_line
from canita_common.stubs import federation_pb2 as pb

_T = TypeVar("_T")
_BLOCK = 2**16
"""Numbers that one call of a batched `mirror` handles, so that its temporaries stay small."""

_WHO_WRITES = "Only update assigns to shared, only mirror to mirrored, and setup declares private"


class Misuse(ValueError):
    """A wrong call of the interface. The text quotes no data, so a site may pass it on."""


def unread_result(instead: str) -> Misuse:
    return Misuse(f"it returned a value, which nothing reads. {instead}")


class ReadOnly(SimpleNamespace):
    def __setattr__(self, name: str, value: Any) -> None:
        raise Misuse(f"{name} cannot be set here. {_WHO_WRITES}")


def frozen(value: _T) -> _T:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return value


def as_vector(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = np.asarray(value)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise Misuse(
            f"{what} has {array.dtype} values of shape {array.shape}, not reals of {shape}"
        )
    return array.astype(np.float64, copy=False)


def make_setup(
    problem: pb.Setup, settings: pb.Settings, codec: Codec, outputs: int, kind: type[Setup] = Setup
) -> Setup:
    return kind(
        dimension=codec.dimension,
        clients=problem.clients,
        smoothness=settings.smoothness,
        omega=settings.omega,
        contraction=codec.contraction if codec.omega is None else 1 / (1 + settings.omega),
        l2=problem.l2,
        seed=problem.seed,
        participation=problem.participation or 1.0,
        intercept=problem.intercept,
        outputs=outputs,
        local_steps=settings.local_steps,
        lr=settings.lr * settings.step_scale or None,
        step_scale=settings.step_scale,
        unbounded_curvature=settings.unbounded_curvature,
    )


class Replica:
    def __init__(
        self, name: str, method: Method, params: Sequence[str], run: Setup, ranks: Ints
    ) -> None:
        """`ranks` are the clients whose mirrored state is kept here. Raises InputError."""
        self.name, self.run, self.ranks = name, run, ranks
        self.method = method = copy.copy(method)
        self.built_in = _is_built_in(type(method))
        vars(method).update(parse_all(name, type(method), params))
        try:
            self.call(method.setup, run)
            initial = self.call(self._declared_state, blame=method.setup)
            own_point = not _is_built_in(method.point)
            self.call(self._check_first_point, blame=method.point if own_point else method.setup)
        except MethodError as error:
            raise InputError(str(error), shareable=error.shareable) from error
        for key, value in vars(method).items():
            vars(method)[key] = frozen(value.view()) if isinstance(value, np.ndarray) else value
        vars(method)["_is_set_up"] = True
        arguments = list(inspect.signature(method.update).parameters.values())[1:]
        self.arguments = [argument.name for argument in arguments]
        """The names that the server may broadcast."""
        self._needs_broadcast = any(argument.default is argument.empty for argument in arguments)
        if sum(first.size for first in initial.values()) * len(ranks) > limits.MAX_STATE:
            raise InputError(f"the mirrored state of {name} is too large. Use fewer clients.")
        self.mirrored = {key: np.zeros((len(ranks), *each.shape)) for key, each in initial.items()}
        for key, first in initial.items():
            if first.any():  # Zeros take no memory until they are written.
                self.mirrored[key][:] = first

    def _declared_state(self) -> dict[str, Floats]:
        """Check what `setup` declared. Returns the first value of each mirrored array."""
        method, run = self.method, self.run
        spaces = [run.shared, run.mirrored, run.private] + [run.state] * (
            not is_dataclass(run.state)
        )
        if not all(type(space) is SimpleNamespace for space in spaces):
            raise Misuse("a namespace was replaced. Set its attributes, as in run.state.g = 0.0")
        if method.batched and vars(run.private):
            raise Misuse("a batched method cannot have private state")
        if bool(vars(run.mirrored)) != (type(method).mirror is not Method.mirror):
            raise Misuse("mirrored state and the method mirror need each other")
        if type(method).point is Method.point:
            vars(run.shared).setdefault("x", np.zeros(run.dimension))
        copy.deepcopy(run.private)  # As each client will.
        # A copy, since a user's `state` may hold the same arrays, and those must stay writeable.
        self.shared = _read_only(run.shared if self.built_in else copy.deepcopy(run.shared))
        return {key: np.array(value, np.float64) for key, value in vars(run.mirrored).items()}

    def _check_first_point(self) -> None:
        if not (self.built_in or np.isfinite(self._checked_point()).all()):
            raise Misuse("the first point holds NaN or infinity")

    def restore_shared(self, shared: SimpleNamespace) -> None:
        self.shared = _read_only(shared)

    def point(self) -> Floats:
        if self.built_in:
            return self.method.point(self.shared)
        return self.call(self._checked_point, blame=self.method.point)

    def _checked_point(self) -> Floats:
        return as_vector(self.method.point(self.shared), (self.run.dimension,), "the point")

    def advance(self, ran: Ints, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        """End a round. `sent` has a row for each of the positions in `ran`."""
        if self.mirrored and len(ran):
            self.call(self._mirror, ran, sent, broadcast, blame=self.method.mirror)
        if broadcast or not self._needs_broadcast:
            self.call(self._update, broadcast, blame=self.method.update)

    def _mirror(self, ran: Ints, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        batched, everyone = self.method.batched, len(ran) == len(self.ranks)
        height = max(1, _BLOCK // self.run.dimension) if batched else 1
        mirror: Callable[..., object] = self.method.mirror
        for start in range(0, len(ran), height):
            part: Any = slice(start, start + height) if batched else start
            rows = part if everyone else ran[part]
            before = {key: array[rows] for key, array in self.mirrored.items()}
            own = SimpleNamespace(**before)
            if mirror(own, [vector[part] for vector in sent], broadcast) is not None:
                raise unread_result("Assign to mirrored")
            for key, value in vars(own).items():
                if key not in before:
                    raise Misuse(f"mirrored.{key} was not declared in setup")
                if value is not before[key] or not everyone:  # Else it has changed in place.
                    checked = as_vector(value, before[key].shape, f"mirrored.{key}")
                    self.mirrored[key][rows] = checked
                self.require_finite(value)

    def _update(self, broadcast: Mapping[str, Any]) -> None:
        shared = SimpleNamespace(**vars(self.shared))
        if self.method.update(shared, **broadcast) is not None:
            raise unread_result("Assign to shared")
        self.shared = _read_only(shared)
        if not self.built_in:
            self.require_finite(self._checked_point())

    def require_finite(self, array: Floats) -> None:
        """Within `call`: catch a NaN in the hook of the user's that made it."""
        if not (self.built_in or np.isfinite(array).all()):
            raise OverflowError

    def call(self, hook: Callable[..., _T], *args: Any, blame: Any = None) -> _T:
        """Run a user's code so that a mistake names their line. `hook` may wrap `blame`."""
        if self.built_in:
            return hook(*args)
        try:
            return hook(*args)
        except CanitaError:
            raise
        except (Exception, SystemExit) as error:
            raise self.explained(error, blame or hook) from error

    def locate(self, hook: Any, error: BaseException | None = None) -> tuple[str, str]:
        """A hook's name for a message, and the user's line."""
        where = "" if _is_built_in(hook) else source_line(hook, error)
        return f"{hook.__name__}() of the method {self.name}", where

    def explained(self, error: BaseException, hook: Any) -> Exception:
        who, where = self.locate(hook, error)
        if isinstance(error, OverflowError):
            return MethodOverflow(f"{who} made NaN, infinity or too large a number{where}")
        if isinstance(error, Misuse):
            text = f"in {who}{where}, {error}."
            return MethodError(text, shareable=text)
        hint = f" {_WHO_WRITES}, and never in place for shared." * ("read-only" in str(error))
        shareable = f"{who} raised {type(error).__name__}{where}."
        return MethodError(f"{who} raised {describe(error)}{where}.{hint}", shareable=shareable)


class RoundView:
    """What the two halves of a method see alike. It implements `interface.Round`."""

    def __init__(self, replica: Replica, number: int) -> None:
        self._replica, self._seed = replica, replica.run.seed
        self.round, self.shared = number, replica.shared
        self._common: np.random.Generator | None = None

    @property
    def coin(self) -> float:
        return draws.coin(self._seed, self.round)

    @property
    def common_rng(self) -> "np.random.Generator":
        self._common = self._common or draws.generator(self._seed, self.round, 0, draws.COMMON)
        return self._common


def require_finite(number: float, what: str = "a number") -> float:
    if not math.isfinite(number):
        raise OverflowError(f"{what} is no longer finite")
    return float(number)


def _read_only(space: SimpleNamespace) -> Any:
    """Its arrays are never written to again, so `is` tells whether a point has moved."""
    for value in vars(space).values():
        frozen(value)
    return ReadOnly(**vars(space))


def _is_built_in(code: Any) -> bool:
    return bool(code.__module__.startswith("canita_common."))
