"""The exchange before the first round, which yields L and from it the method."""

import logging
import math
from collections.abc import Collection

from canita_common import parameters, wire
from canita_common.compressors import Compressor, make_codec
from canita_common.errors import InputError
from canita_common.stubs import federation_pb2 as pb
from canita_common.uplink import Uplink, sampled_omega
from canita_server.methods import METHODS
from canita_server.methods.base import Constants
from canita_server.options import Options
from canita_server.outbox import Outbox
from canita_server.roster import Federation, Peer, Stage, found
from canita_server.training import Training

log = logging.getLogger("canita.server")


class Survey:
    """Nothing is bound until it is complete: if a client leaves, the places are dealt again."""

    def __init__(self, peers: list[Peer], options: Options, outbox: Outbox, now: float) -> None:
        self.federation = found(peers, options)
        self._peers, self._options = peers, options
        self._largest = 0.0
        for peer in peers:
            outbox.send_by_rank(peer, lambda own: (self.federation.setup(options, own, True), 0))
            peer.stage, peer.since, peer.surveys = Stage.ASKED, now, peer.surveys + 1

    def stands(self, holders: Collection[Peer]) -> bool:
        if all(peer in holders for peer in self._peers):
            return True
        for peer in self._peers:
            peer.stage = Stage.WAITING
        return False

    def take(self, peer: Peer, ready: pb.Ready) -> None:
        count, total = len(peer.ranks), self.federation.total_rows
        wire.require(len(ready.smoothness) == len(ready.rows) == count, "its Ready is incomplete")
        wire.require(all(0 <= s < math.inf for s in ready.smoothness), "its Lᵢ is impossible")
        wire.require(all(0 < rows <= total for rows in ready.rows), "its rows are impossible")
        self._largest = max(self._largest, *ready.smoothness)
        for rank, rows in zip(peer.ranks, ready.rows, strict=True):
            self.federation.places[rank].rows = rows

    def smoothness(self) -> float:
        """L = max Lᵢ, unless the options override it."""
        smoothness = self._options.smoothness or self._largest
        if not 1e-200 < smoothness < 1e200:
            raise InputError(
                f"the smoothness constant is {smoothness:g}, so no step size follows from it. "
                "Check that the features are not all zero, and rescale them."
            )
        return smoothness


def begin_training(
    options: Options, federation: Federation, smoothness: float, compressor: Compressor | None
) -> Training:
    codec = make_codec(options.uplink, federation.dimension, compressor)
    omega = codec.omega if options.omega is None else options.omega
    assert omega is not None
    constants = Constants(
        dimension=federation.dimension,
        clients=options.clients,
        omega=sampled_omega(omega, options.participation),
        smoothness=smoothness,
        l2=options.l2,
        seed=options.seed,
        step_scale=options.step_scale,
        intercept=options.intercept,
        outputs=parameters.outputs(options.loss, federation.shape),
    )
    log.info(
        "%s with %s on %s rows: d = %s, L = %.6g, ω = %.4g",
        options.method,
        codec.spec,
        f"{federation.total_rows:,}",
        f"{federation.dimension:,}",
        smoothness,
        constants.omega,
    )
    uplink = Uplink(codec, options.seed, options.participation)
    return Training(METHODS[options.method](constants), uplink)
