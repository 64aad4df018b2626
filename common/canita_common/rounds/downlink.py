"""How the values that a server broadcasts are coded.

A vector v travels as float32, unless `--downlink` names a compressor C. With T = C if C is biased,
and C/(1 + ω) if not, both ends then use

    b + T(v − b)    if they share a vector b of the same name, such as the point x
    T(v + e)        under error feedback, where the server keeps in e what was left out so far
    C(v + βe)       under gradual error feedback, if C is unbiased; β = 1/(2 + 2ω)
    C(v)            otherwise

The errors of C(v) add up for as long as the run lasts. T(v + e) bounds their sum, but delays each
step by about ω rounds. C(v + βe) delays nothing, and a round multiplies E‖e‖² by (1 − β)² + ωβ² < 1
before it adds to it. Twice this β would shrink e fastest, but makes each step noisier.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from canita_common import draws, wire
from canita_common.arrays import Floats, all_finite
from canita_common.compressors import Codec
from canita_common.rounds.replica import Misuse, Replica, as_vector, frozen, require_finite

_MOST_ARGUMENTS = 64


class Coded(NamedTuple):
    form: str
    """The field of the message Value that carries it."""
    content: Any


class Downlink:
    """`number` is the round whose request carries the value."""

    def __init__(self, replica: Replica, codec: Codec | None) -> None:
        self._replica, self.codec = replica, codec
        self.arguments = replica.arguments[:_MOST_ARGUMENTS]
        self.errors: dict[str, Floats] = {}
        """At the server: what compression has left out of each vector so far."""
        wanted = replica.method.error_feedback
        omega = codec.omega if codec else 0.0
        self._feeds_back = wanted is True or (omega is None and wanted is not False)
        self._share = 1 / (2 + 2 * omega) if omega and wanted == "gradual" else self._feeds_back
        """Of e, in the next vector."""

    def encode(self, number: int, name: str, value: Any, compress: bool) -> tuple[Coded, Any]:
        """Returns it with what `decode` makes of it."""
        if name not in self.arguments:
            raise Misuse(
                f"update takes no {name}, but only {', '.join(self.arguments) or 'shared'}"
            )
        base = self._base(name)
        if base is None and name != "step":
            if isinstance(value, bytes):
                return Coded("raw", value), value
            if isinstance(value, bool | np.bool_):
                return Coded("flag", bool(value)), bool(value)
            if isinstance(value, int | np.integer) and abs(int(value)) < 2**63:
                return Coded("integer", int(value)), int(value)
            if isinstance(value, float | np.floating):
                return Coded("number", require_finite(float(value))), float(value)
        vector = as_vector(value, (self._replica.run.dimension,), name)
        if not (self.codec and compress):
            rounded = vector.astype("<f4")
            if not all_finite(rounded):
                raise OverflowError("a step is too large for float32")
            return Coded("float32", rounded.tobytes()), frozen(rounded.astype(np.float64))
        error = self.errors.get(name, 0.0)
        wanted = vector + self._share * error if base is None else vector - base
        (payload,), decoded = self.codec.encode(wanted[None], self._key(number, name))
        sent = self._finish(decoded[0], base)
        if base is None and self._share:
            self.errors[name] = np.subtract(np.add(vector, error, out=wanted), sent, out=wanted)
        return Coded("compressed", payload), sent

    def decode(self, number: int, name: str, coded: Coded) -> Any:
        form, content = coded
        if form == "float32":
            return frozen(wire.unpack_floats(content, "<f4", self._replica.run.dimension))
        if form == "compressed":
            wire.require(self.codec, "a vector is compressed, in a run without --downlink")
            assert self.codec is not None
            decoded = self.codec.decode([content], self._key(number, name))
            return self._finish(decoded[0], self._base(name))
        wire.require(form != "number" or math.isfinite(content), f"the {name} is NaN or infinity")
        return content

    def _base(self, name: str) -> Floats | None:
        """The shared vector of that name, which both ends know, if there is one."""
        known = getattr(self._replica.shared, name, None)
        fits = isinstance(known, np.ndarray) and known.shape == (self._replica.run.dimension,)
        return known if fits else None

    def _finish(self, decoded: Floats, base: Floats | None) -> Floats:
        assert self.codec is not None
        if self.codec.omega and (self._feeds_back or base is not None):
            decoded = decoded / (1 + self.codec.omega)  # What is left out must shrink.
        return frozen(decoded if base is None else base + decoded)

    def _key(self, number: int, name: str) -> draws.Keys:
        message = draws.DOWNLINK + self.arguments.index(name)
        return draws.keys(self._replica.run.seed, number, np.zeros(1, np.int64), message)
