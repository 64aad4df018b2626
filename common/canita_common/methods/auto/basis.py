"""The change of variables x = T·u in which vectors travel. Both ends run this code.

With a row of u and x for each column of the data,

    xⱼ = (M·u)ⱼ/scaleⱼ,  and then  x_pivot −= Σⱼ ratioⱼ·xⱼ.

That is the same as subtracting ratioⱼ times the pivot column from column j, which centres it, and
dividing the result by scaleⱼ. The triangular M, if there is one, also decorrelates the columns.
Points, losses and the penalty stay in the data's own units.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.grid import Grid
from canita_common.stubs import federation_pb2 as pb

MAX_EXPONENT = 400
MAX_MIXED = 256
"""The most columns for which a square matrix may travel."""


@dataclass(frozen=True)
class Basis:
    encoded: bytes
    """The Basis message that the rest was read from."""
    scales: Floats
    pivot: int
    centred: Ints
    ratios: Floats
    mixing: Floats | None

    @classmethod
    def read(cls, encoded: bytes, dimension: int) -> "Basis":
        message = wire.parse(pb.Basis, encoded)
        width, rest = divmod(dimension, message.outputs or 1)
        wire.require(width and not rest and message.pivot < width, "the basis does not fit")
        unit, exponents = Grid.unpack(message.scales, width, MAX_EXPONENT)
        centred, ratios = wire.unpack_sparse(message.centred, message.ratios, width)
        wire.require(message.pivot not in centred, "the basis centres its own pivot")
        mixing = wire.unpack_triangle(message.mixing, "<f4", width) if message.mixing else None
        return cls(encoded, np.ldexp(unit, exponents), message.pivot, centred, ratios, mixing)

    def unmixed(self) -> "Basis":
        """For arithmetic only: `encoded` keeps M."""
        return replace(self, mixing=None)

    def displacement(self, step: Floats) -> Floats:
        """T·u."""
        u = step.reshape(1, len(self.scales), -1)
        mixed = u if self.mixing is None else _times(self.mixing, u)
        x: Floats = mixed[0] / self.scales[:, None]
        if len(self.centred):
            x[self.pivot] -= np.add.reduce(self.ratios[:, None] * x[self.centred])
        return x.ravel()

    def gradients(self, gradients: Floats) -> Floats:
        """Tᵀ·g for each row g."""
        g = gradients.reshape(len(gradients), len(self.scales), -1)
        scaled = g / self.scales[:, None]
        if len(self.centred):
            centred = g[:, self.centred] - self.ratios[:, None] * g[:, self.pivot, None]
            scaled[:, self.centred] = centred / self.scales[self.centred, None]
        mixed = scaled if self.mixing is None else _times(self.mixing.T, scaled)
        return mixed.reshape(gradients.shape)


read_basis = lru_cache(maxsize=2)(Basis.read)
"""A basis is shared as bytes, and needed in every round."""


def _times(matrix: Floats, stack: Floats) -> Floats:
    """`matrix @ stack`, with bits that depend neither on BLAS nor on the rest of the stack."""
    product = np.zeros(stack.shape)
    for k, column in enumerate(matrix.T):
        product += column[:, None] * stack[:, k, None]
    return product
