"""A user's own compressor, and the adapter that checks it and gives it batches."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from canita_common.arrays import Floats
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import FLOAT32_MAX, require_within
from canita_common.draws import Keys
from canita_common.errors import CanitaError, InputError, ProtocolError, RunError
from canita_common.plugins import describe, require_methods

METHODS = ("omega", "encode", "decode")


class Compressor(Protocol):
    """An unbiased compressor C with its byte format: C(x) = decode(encode(x)).

    `encode` and `decode` each get a fresh generator in the same state, so whatever both draw in
    the same order need not be sent. Use no other randomness and keep no state between calls.
    An optional method `paper_bits(d)` gives the nominal size of a message for reports.
    """

    def omega(self, d: int, /) -> float:
        """Return ω such that E‖C(x) − x‖² ≤ ω‖x‖² for every x of d coordinates."""

    def encode(self, x: Floats, rng: "np.random.Generator", /) -> bytes:
        """Return the payload for x, of at most 16·d + 1024 bytes."""

    def decode(self, payload: bytes, d: int, rng: "np.random.Generator", /) -> Floats:
        """Return d finite numbers. Raise any exception if the payload is malformed."""


class Custom(Codec):
    def __init__(self, spec: str, dimension: int, compressor: Compressor) -> None:
        require_methods(compressor, METHODS, f"The compressor {spec}")
        self.dimension = dimension
        self.spec = spec
        self._compressor = compressor
        self.omega = self._ask("omega")
        self.paper_bits = self._ask("paper_bits") if hasattr(compressor, "paper_bits") else 0.0
        self.max_payload = 16 * dimension + 1024

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        require_within(vectors, FLOAT32_MAX, self.spec)
        payloads = [self._encode(x, key) for x, key in zip(vectors, keys.tolist(), strict=True)]
        # A payload that we have just made is no peer's fault.
        return payloads, self._decode_all(payloads, keys, RunError)

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        if max(map(len, payloads), default=0) > self.max_payload:
            raise ProtocolError(f"{self.spec} payload has more than {self.max_payload:,} bytes")
        return self._decode_all(payloads, keys, ProtocolError)

    def _ask(self, method: str) -> float:
        call = f"{method}({self.dimension}) of the compressor {self.spec}"
        try:
            answer = getattr(self._compressor, method)(self.dimension)
        except Exception as error:
            raise InputError(f"{call} raised {describe(error)}.") from error
        number = isinstance(answer, int | float | np.integer | np.floating)
        if not (number and 0 <= answer < math.inf):
            raise InputError(f"{call} returned {answer!r}. It must be a finite number, 0 or more.")
        return float(answer)

    def _encode(self, x: Floats, key: int) -> bytes:
        call = f"encode of the compressor {self.spec}"
        try:
            payload: object = self._compressor.encode(x.copy(), _generator(key))
        except OverflowError:
            raise
        except Exception as error:
            raise RunError(f"{call} raised {describe(error)}.") from error
        if not isinstance(payload, bytes | bytearray):
            raise RunError(f"{call} returned {type(payload).__name__}. It must return bytes.")
        if len(payload) > self.max_payload:
            raise RunError(
                f"{call} returned {len(payload):,} bytes. The limit for {self.dimension:,} "
                f"coordinates is {self.max_payload:,}."
            )
        return bytes(payload)

    def _decode_all(
        self, payloads: Sequence[bytes], keys: Keys, failure: type[CanitaError]
    ) -> Floats:
        call = f"decode of the compressor {self.spec}"
        decoded = np.empty((len(payloads), self.dimension))
        for row, payload, key in zip(decoded, payloads, keys.tolist(), strict=True):
            try:
                x = np.asarray(self._compressor.decode(payload, self.dimension, _generator(key)))
            except Exception as error:
                raise failure(f"{call} raised {describe(error)}.") from error
            if x.shape != row.shape or x.dtype.kind not in "fiu":
                raise failure(
                    f"{call} returned {x.dtype} values of shape {x.shape}. It must return real "
                    f"numbers of shape {row.shape}."
                )
            if not np.isfinite(x).all():
                raise failure(f"{call} returned NaN or infinity.")
            row[:] = x
        return decoded


def _generator(key: int) -> "np.random.Generator":
    return np.random.Generator(np.random.PCG64(key))
