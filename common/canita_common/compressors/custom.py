"""A user's own compressor, and the adapter that checks it and gives it batches."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from canita_common.arrays import Floats
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import FLOAT32_MAX, require_within
from canita_common.draws import Keys
from canita_common.errors import CanitaError, InputError, ProtocolError, RunError
from canita_common.plugins import describe, require_methods, source_line

METHODS = ("encode", "decode")
"""What every compressor needs. It also needs `omega` or `contraction`."""


class Compressor(Protocol):
    """A compressor C with its byte format: C(x) = decode(encode(x)).

    It also has one of two methods, which states a bound for every x of d coordinates:

    - `omega(d)` if it is unbiased: the ω in E‖C(x) − x‖² ≤ ω‖x‖².
    - `contraction(d)` if it is not: the a in E‖C(x) − x‖² ≤ (1 − a)‖x‖², with 0 < a ≤ 1.

    `encode` and `decode` each get a fresh generator in the same state, so whatever both draw in
    the same order need not be sent. Use no other randomness and keep no state between calls.
    An optional method `paper_bits(d)` gives the nominal size of a message for reports.
    """

    def encode(self, x: Floats, rng: "np.random.Generator", /) -> bytes:
        """Return the payload for x, of at most 16·d + 1024 bytes."""

    def decode(self, payload: bytes, d: int, rng: "np.random.Generator", /) -> Floats:
        """Return d finite numbers. Raise any exception if the payload is malformed."""


def declares_omega(compressor: object, spec: str) -> bool:
    """Say whether it is unbiased. Raises InputError unless it is that or contractive."""
    if callable(getattr(compressor, "omega", None)):
        return True
    if callable(getattr(compressor, "contraction", None)):
        return False
    raise InputError(
        f"The compressor {spec} lacks omega and contraction. It needs the method omega(d) if it "
        "is unbiased, or else contraction(d)."
    )


class Custom(Codec):
    def __init__(self, spec: str, dimension: int, compressor: Compressor) -> None:
        require_methods(compressor, METHODS, f"The compressor {spec}")
        self.dimension = dimension
        self.spec = spec
        self._compressor = compressor
        if declares_omega(compressor, spec):
            self.omega = self._ask("omega")
        else:
            self.omega = None
            self._contraction = self._ask(
                "contraction", lambda a: 0 < a <= 1, "a number above 0 and at most 1"
            )
        self.paper_bits = self._ask("paper_bits") if hasattr(compressor, "paper_bits") else 0.0
        self.max_payload = 16 * dimension + 1024

    @property
    def contraction(self) -> float:
        return self._contraction if self.omega is None else super().contraction

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        require_within(vectors, FLOAT32_MAX, self.spec)
        payloads = [self._encode(x, key) for x, key in zip(vectors, keys.tolist(), strict=True)]
        # These payloads were made here, so a failure is a RunError and not a peer's ProtocolError.
        return payloads, self._decode_all(payloads, keys, RunError)

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        if max(map(len, payloads), default=0) > self.max_payload:
            raise ProtocolError(f"{self.spec} payload has more than {self.max_payload:,} bytes")
        return self._decode_all(payloads, keys, ProtocolError)

    def _ask(
        self,
        method: str,
        valid: Callable[[float], bool] = lambda value: 0 <= value < math.inf,
        rule: str = "a finite number, 0 or more",
    ) -> float:
        try:
            answer = getattr(self._compressor, method)(self.dimension)
        except Exception as error:
            raise InputError(self._raised(method, error)) from error
        if not (
            isinstance(answer, int | float | np.integer | np.floating) and valid(float(answer))
        ):
            raise InputError(self._fault(method, f"returned {answer!r}") + f" It must be {rule}.")
        return float(answer)

    def _encode(self, x: Floats, key: int) -> bytes:
        try:
            payload: object = self._compressor.encode(x.copy(), _generator(key))
        except OverflowError:
            raise
        except Exception as error:
            raise RunError(self._raised("encode", error)) from error
        if not isinstance(payload, bytes | bytearray):
            fault = self._fault("encode", f"returned {type(payload).__name__}")
            raise RunError(f"{fault} It must return bytes.")
        if len(payload) > self.max_payload:
            fault = self._fault("encode", f"returned {len(payload):,} bytes")
            raise RunError(
                f"{fault} The limit for {self.dimension:,} coordinates is {self.max_payload:,}."
            )
        return bytes(payload)

    def _decode_all(
        self, payloads: Sequence[bytes], keys: Keys, failure: type[CanitaError]
    ) -> Floats:
        decoded = np.empty((len(payloads), self.dimension))
        for row, payload, key in zip(decoded, payloads, keys.tolist(), strict=True):
            try:
                x = np.asarray(self._compressor.decode(payload, self.dimension, _generator(key)))
            except Exception as error:
                raise failure(self._raised("decode", error)) from error
            if x.shape != row.shape or x.dtype.kind not in "fiu":
                fault = self._fault("decode", f"returned {x.dtype} values of shape {x.shape}")
                raise failure(f"{fault} It must return real numbers of shape {row.shape}.")
            if not np.isfinite(x).all():
                raise failure(self._fault("decode", "returned NaN or infinity"))
            row[:] = x
        return decoded

    def _raised(self, method: str, error: Exception) -> str:
        return self._fault(method, f"raised {describe(error)}", error)

    def _fault(self, method: str, what: str, error: Exception | None = None) -> str:
        call = method if method in METHODS else f"{method}({self.dimension})"
        where = source_line(getattr(self._compressor, method), error)
        return f"{call} of the compressor {self.spec} {what}{where}."


def _generator(key: int) -> "np.random.Generator":
    return np.random.Generator(np.random.PCG64(key))
