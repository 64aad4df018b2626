"""What every compressor offers to the worker and the server."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from canita_common.arrays import Floats
from canita_common.draws import Keys


class Codec(ABC):
    """A compressor for one dimension, together with its byte format.

    Both calls take a batch, one vector and one key per row, because for a short vector a call to
    NumPy costs more than its arithmetic. A row's result depends only on that row and its key.
    """

    dimension: int
    spec: str
    """The `--compressor` value with every default filled in, such as `quant:12:2`."""
    omega: float | None
    """The tightest known ω with E‖C(x) − x‖² ≤ ω‖x‖² (Definition 1), or None if C is biased."""
    paper_bits: float
    """What the paper's formula charges for one message."""
    max_payload: int
    """No valid payload has more bytes than this."""

    @property
    def contraction(self) -> float:
        """The a with E‖T(x) − x‖² ≤ (1 − a)‖x‖².

        A biased codec is T itself, and overrides this. For an unbiased one, T = C/(1 + ω), and
        the division is left to the caller.
        """
        assert self.omega is not None
        return 1 / (1 + self.omega)

    def expecting(self, keys: Keys) -> Self:
        """A codec with the same results, which may have made the draws of these keys in one go."""
        return self

    @abstractmethod
    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        """Return the payloads, and exactly the values that `decode` makes of them.

        Raises OverflowError if a value is not finite or is too large for the format.
        """

    @abstractmethod
    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        """Return a new array, with a finite row per payload. Raises ProtocolError if malformed."""
