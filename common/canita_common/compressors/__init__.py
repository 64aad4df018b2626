"""The compressors, and the `--compressor` values that name them."""

import math
import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from canita_common.arrays import Shapes
from canita_common.compressors.base import Codec
from canita_common.compressors.custom import METHODS, Compressor, Custom, declares_omega
from canita_common.compressors.identity import Identity
from canita_common.compressors.natural import Natural
from canita_common.compressors.quant import MAX_QUANT_LEVELS, Quant, default_levels
from canita_common.compressors.randk import RandK
from canita_common.compressors.sketch import BLOCKS, Sketch, default_block
from canita_common.compressors.topk import TopK
from canita_common.errors import InputError
from canita_common.limits import MAX_DIMENSION
from canita_common.plugins import is_reference, load

__all__ = [
    "MAX_QUANT_LEVELS",
    "Codec",
    "Compressor",
    "check_spec",
    "is_plugin",
    "is_unbiased",
    "load_compressor",
    "make_codec",
]

_MOST_ARGUMENTS = {"identity": 0, "randk": 1, "natural": 0, "quant": 2, "topk": 1, "sketch": 1}
_FORMS = (
    "identity, randk[:K], natural, quant[:S[:P]], topk[:K], sketch[:B], or module:name for your own"
)


def is_plugin(spec: str) -> bool:
    """Say whether `spec` names a user's own compressor, as `module:name`."""
    # Later names are not reserved: 0.1.0 takes `topk:Name` for a class in the user's topk.py.
    reserved = ("identity", "randk", "natural", "quant")
    return spec.partition(":")[0] not in reserved and is_reference(spec)


def is_unbiased(spec: str, custom: Compressor | None = None) -> bool:
    """Say whether the compressor has an ω. Imports nothing, so `module:name` needs `custom`."""
    if is_plugin(spec):
        return declares_omega(_loaded(spec, custom), spec)
    return _parse(spec)[0] != "topk"


def load_compressor(spec: str) -> Compressor | None:
    """Import a user's own compressor, if `spec` names one. Never pass what a peer sent."""
    if not is_plugin(spec):
        return None
    compressor: Compressor = load(spec, METHODS)
    declares_omega(compressor, spec)  # Refuses one that states no bound at all.
    return compressor


def check_spec(spec: str) -> None:
    """Raise InputError unless `spec` is valid for some dimension. Imports nothing."""
    if not is_plugin(spec):
        _parse(spec)


def make_codec(
    spec: str, dimension: int, custom: Compressor | None = None, shapes: Shapes = ()
) -> Codec:
    """Return the codec for `spec`.

    A spec may come from a peer, so this never imports a module: for `module:name` the caller
    passes as `custom` the object that it loaded from its own options.
    """
    if not 1 <= dimension <= MAX_DIMENSION:
        raise InputError(f"The dimension must be from 1 to {MAX_DIMENSION:,}, not {dimension:,}.")
    if is_plugin(spec):
        return Custom(spec, dimension, _loaded(spec, custom))
    return _built_in(spec, int(dimension), shapes)


def _loaded(spec: str, custom: Compressor | None) -> Compressor:
    if custom is None:
        raise InputError(
            f"The run uses the compressor {spec}, and code is loaded only when this process's own "
            f"options name it. If you trust it, pass --compressor {spec} here too."
        )
    return custom


@lru_cache(maxsize=256)
def _built_in(spec: str, dimension: int, shapes: Shapes) -> Codec:
    name, size, power = _parse(spec)
    if name == "identity":
        return Identity(dimension)
    if name == "natural":
        return Natural(dimension)
    if name == "sketch":
        block = default_block(dimension) // size.number if size.relative else size.number
        return Sketch(dimension, int(block), shapes)
    if name == "quant":
        unit = default_levels(dimension) if size.relative else 1
        return Quant(dimension, min(int(size.number * unit), MAX_QUANT_LEVELS), power)
    kept = max(1, int(size.number * (dimension if size.relative else 1)))
    if kept > dimension:
        raise InputError(
            f"The compressor {spec} keeps {kept:,} coordinates, but the model has only "
            f"{dimension:,}. Choose K from 1 to {dimension:,}."
        )
    return RandK(dimension, kept) if name == "randk" else TopK(dimension, kept)


class _Size(NamedTuple):
    """K, S or B. If it is relative, K is a share of d, S is a multiple of ⌈√d⌉, and B divides the
    default block.
    """

    number: int | Fraction
    relative: bool


def _parse(spec: str) -> tuple[str, _Size, float]:
    """Return the name, K or S, and P."""
    name, *arguments = spec.split(":")
    if len(arguments) > _MOST_ARGUMENTS.get(name, -1):
        raise InputError(f"Unknown compressor {spec[:80]!r}. Choose {_FORMS}.")
    size, power = _Size(Fraction(1, 4) if name in ("randk", "topk") else 1, relative=True), 2.0
    if arguments:
        size = _parse_size(spec, name, arguments[0])
    if len(arguments) == 2:
        try:
            power = float(arguments[1])
        except ValueError:
            power = math.nan
        if not power >= 1:
            raise _bad_argument(spec, "P must be a number of at least 1, or inf")
    return name, size, power


def _parse_size(spec: str, name: str, text: str) -> _Size:
    if name == "topk" and text.endswith("%"):
        percent = Fraction(text[:-1]) if re.fullmatch(r"[0-9]{0,9}\.?[0-9]{1,9}%", text) else 0
        if not 0 < percent <= 100:
            raise _bad_argument(spec, "a share must be above 0% and at most 100%")
        return _Size(Fraction(percent, 100), relative=True)
    if name == "sketch":
        if text not in (*map(str, BLOCKS), "1x", "2x", "4x", "8x"):
            rule = f"B must be a power of two from 2 to {BLOCKS[-1]}, or 2x, 4x or 8x for finer"
            raise _bad_argument(spec, rule)
        return _Size(int(text.removesuffix("x")), relative=text.endswith("x"))
    letter, most = ("S", MAX_QUANT_LEVELS) if name == "quant" else ("K", MAX_DIMENSION)
    digits = text.removesuffix("x") if name == "quant" else text
    if not (re.fullmatch(r"[0-9]{1,18}", digits) and 1 <= int(digits) <= most):
        share = ", or a share such as 1%" if name == "topk" else ""
        raise _bad_argument(spec, f"{letter} must be a whole number from 1 to {most:,}{share}")
    return _Size(int(digits), relative=digits != text)


def _bad_argument(spec: str, rule: str) -> InputError:
    return InputError(f"In the compressor {spec[:80]!r}, {rule}. The forms are {_FORMS}.")
