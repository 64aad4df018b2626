"""The compressors, and the `--compressor` values that name them."""

import math
import re
from functools import lru_cache

from canita_common.compressors.base import Codec
from canita_common.compressors.custom import METHODS, Compressor, Custom
from canita_common.compressors.identity import Identity
from canita_common.compressors.natural import Natural
from canita_common.compressors.quant import MAX_LEVELS, Quant, default_levels
from canita_common.compressors.randk import RandK
from canita_common.errors import InputError
from canita_common.limits import MAX_DIMENSION
from canita_common.plugins import is_reference, load

__all__ = [
    "MAX_LEVELS",
    "Codec",
    "Compressor",
    "check_spec",
    "is_plugin",
    "load_compressor",
    "make_codec",
]

_MOST_ARGUMENTS = {"identity": 0, "randk": 1, "natural": 0, "quant": 2}
_FORMS = "identity, randk[:K], natural, quant[:S[:P]], or module:name for your own"


def is_plugin(spec: str) -> bool:
    """Say whether `spec` names a user's own compressor, as `module:name`."""
    return spec.partition(":")[0] not in _MOST_ARGUMENTS and is_reference(spec)


def load_compressor(spec: str) -> Compressor | None:
    """Import a user's own compressor, if `spec` names one. Never pass what a peer sent."""
    return load(spec, METHODS) if is_plugin(spec) else None


def check_spec(spec: str) -> None:
    """Raise InputError unless `spec` is valid for some dimension. Imports nothing."""
    if not is_plugin(spec):
        _parse(spec)


def make_codec(spec: str, dimension: int, custom: Compressor | None = None) -> Codec:
    """Return the codec for `spec`.

    A spec may come from a peer, so this never imports a module: for `module:name` the caller
    passes as `custom` the object that it loaded from its own options.
    """
    if not 1 <= dimension <= MAX_DIMENSION:
        raise InputError(f"The dimension must be from 1 to {MAX_DIMENSION:,}, not {dimension:,}.")
    if not is_plugin(spec):
        return _built_in(spec, int(dimension))
    if custom is None:
        raise InputError(
            f"The run uses the compressor {spec}, and code is loaded only when this process's own "
            f"options name it. If you trust it, pass --compressor {spec} here too."
        )
    return Custom(spec, dimension, custom)


@lru_cache(maxsize=256)
def _built_in(spec: str, dimension: int) -> Codec:
    name, count, power = _parse(spec)
    if count and spec.split(":")[1].endswith("x"):
        count = min(count * default_levels(dimension), MAX_LEVELS)
    if name == "identity":
        return Identity(dimension)
    if name == "natural":
        return Natural(dimension)
    if name == "quant":
        return Quant(dimension, count or default_levels(dimension), power)
    if count and count > dimension:
        raise InputError(
            f"The compressor {spec} keeps {count:,} coordinates, but the model has only "
            f"{dimension:,}. Choose K from 1 to {dimension:,}."
        )
    return RandK(dimension, count or max(1, dimension // 4))


def _parse(spec: str) -> tuple[str, int | None, float]:
    """Return the name, K or S if given, and P. `quant:4x` asks for 4 times the default S."""
    name, *arguments = spec.split(":")
    if len(arguments) > _MOST_ARGUMENTS.get(name, -1):
        raise InputError(f"Unknown compressor {spec[:80]!r}. Choose {_FORMS}.")
    count, power = None, 2.0
    if arguments:
        letter, most = ("K", MAX_DIMENSION) if name == "randk" else ("S", MAX_LEVELS)
        digits = arguments[0].removesuffix("x") if name == "quant" else arguments[0]
        count = int(digits) if re.fullmatch(r"[0-9]{1,18}", digits) else 0
        if not 1 <= count <= most:
            raise _bad_argument(spec, f"{letter} must be a whole number from 1 to {most:,}")
    if len(arguments) == 2:
        try:
            power = float(arguments[1])
        except ValueError:
            power = math.nan
        if not power >= 1:
            raise _bad_argument(spec, "P must be a number of at least 1, or inf")
    return name, count, power


def _bad_argument(spec: str, rule: str) -> InputError:
    return InputError(f"In the compressor {spec[:80]!r}, {rule}. The forms are {_FORMS}.")
