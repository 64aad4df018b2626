"""The change of variables x = T·u in which vectors travel. Both ends run this code.

With a row of u and x for each column of the data,

    xⱼ = uⱼ/scaleⱼ,  and then  x_pivot −= Σⱼ ratioⱼ·xⱼ.

That is the same as subtracting ratioⱼ times the pivot column from column j, which centres it, and
dividing the result by scaleⱼ. Points, losses and the penalty stay in the data's own units.
"""

from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.grid import Grid
from canita_common.stubs import federation_pb2 as pb

MAX_EXPONENT = 400


@dataclass(frozen=True)
class Basis:
    encoded: bytes
    """The Basis message that the rest was read from."""
    scales: Floats
    pivot: int
    centred: Ints
    ratios: Floats

    @classmethod
    def read(cls, encoded: bytes, dimension: int) -> "Basis":
        message = wire.parse(pb.Basis, encoded)
        width, rest = divmod(dimension, message.outputs or 1)
        wire.require(width and not rest and message.pivot < width, "the basis does not fit")
        unit, exponents = Grid.unpack(message.scales, width, MAX_EXPONENT)
        centred, ratios = wire.unpack_sparse(message.centred, message.ratios, width)
        wire.require(message.pivot not in centred, "the basis centres its own pivot")
        return cls(encoded, np.ldexp(unit, exponents), message.pivot, centred, ratios)

    def displacement(self, step: Floats) -> Floats:
        """T·u."""
        x = step.reshape(len(self.scales), -1) / self.scales[:, None]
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
        return scaled.reshape(gradients.shape)
