"""One network for all clients. The server knows it from their descriptions, without torch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.network import weights
from canita_common.network.architecture import Architecture
from canita_common.network.trained import Origin, TrainedNetwork
from canita_server.options import Options

_FIX = "Give every site the same --model, with the same frozen weights"


@dataclass(frozen=True)
class Network:
    """A client's own, or the federation's."""

    architecture: Architecture
    first_hash: int
    rounded: bool
    first_weights: bytes = b""
    """The federation's, once the client of rank 0 has sent them."""

    @property
    def weights_size(self) -> int:
        return weights.size(self.architecture, self.rounded)

    def with_weights(self, data: bytes) -> "Network":
        wire.require(weights.digest(data) == self.first_hash, "it sent other weights than it said")
        weights.unpack(self.architecture, data, self.rounded)
        return replace(self, first_weights=data)

    def trained(self, options: Options, x: Floats, buffers: Floats) -> TrainedNetwork:
        origin = Origin(str(options.model), options.seed, self.architecture)
        first = weights.unpack(self.architecture, self.first_weights, self.rounded)
        return TrainedNetwork.of(origin, first, x, buffers)

    def misfit(self, newcomer: "Network") -> str | None:
        """Why a client cannot join a run that has begun with this network."""
        found = newcomer.architecture.difference(self.architecture, "its model", "the run's")
        return found and f"its model differs: {found}. {_FIX}."


def agree_on_network(offers: Sequence[tuple[str, Network | None]]) -> Network | None:
    """From each client's name and network, by rank. First weights may differ: rank 0's hold."""
    first_name, first = offers[0]
    for name, own in offers:
        sides = f"client {name}", f"client {first_name}"
        if first and own and (found := own.architecture.difference(first.architecture, *sides)):
            raise InputError(f"the clients' models differ: {found}. {_FIX}.")
    return first
