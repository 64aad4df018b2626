"""A network after training, as the server and the sites store it."""

from dataclasses import dataclass

from canita_common.arrays import Floats
from canita_common.network.architecture import Architecture, split
from canita_common.network.weights import Arrays, moved


@dataclass(frozen=True)
class Origin:
    """Where the tensors belong. Frozen ones are not stored, but follow from the code and seed."""

    name: str
    seed: int
    architecture: Architecture


@dataclass(frozen=True)
class TrainedNetwork:
    origin: Origin
    tensors: Arrays
    """The entries of a `state_dict`, without those that are frozen."""

    @classmethod
    def of(cls, origin: Origin, first: Arrays, x: Floats, buffers: Floats) -> "TrainedNetwork":
        having, arrays = origin.architecture.having, {}
        for tensors, vector in ((having("trained"), x), (having("buffer"), buffers)):
            for tensor, change in zip(tensors, split(vector, tensors), strict=True):
                arrays[tensor.name] = moved(first[tensor.name], change)
        return cls(origin, arrays | {tied.name: arrays[tied.tied_to] for tied in having("tied")})
