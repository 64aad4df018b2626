"""The content of summary.json."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from canita_server.coordinator import Coordinator
from canita_server.results import COUNTERS

FORMAT_VERSION = 1


def summarise(coordinator: Coordinator, invocation: Mapping[str, Any]) -> dict[str, Any]:
    """Of a run that began and has ended."""
    ending, training, books = coordinator.ending, coordinator.training, coordinator.books
    federation = coordinator.seating.federation
    assert ending is not None
    assert training is not None
    assert federation is not None
    options = asdict(coordinator.options) | {"param": list(coordinator.options.param)}
    constants, last = training.replica.run, books.last
    up, down = books.socket_bytes or (None, None)
    results = {
        "compressor": training.codec.spec,
        "dimension": constants.dimension,
        "omega": None if training.codec.omega is None else constants.omega,
        "smoothness": constants.smoothness,
        "rounds": last.round if last else 0,
        "loss": last.loss if last else None,
        "loss_is_estimate": bool(last and last.loss_is_estimate),
        "training_seconds": last.seconds if last else 0.0,
        "checkpoint_seconds": books.checkpoint_seconds,
        **dict(zip(COUNTERS, books.traffic.sent.counts(), strict=True)),
        "per_client": books.traffic.per_client(constants.clients),
        "check_bytes_up": books.traffic.check.message_bytes_up,
        "check_bytes_down": books.traffic.check.message_bytes_down,
        "socket_bytes_up": up,
        "socket_bytes_down": down,
        "connections": books.connections,
        "skipped_replies": books.skipped_replies,
        "private_state_restarts": books.private_state_restarts,
    }
    return {
        "format_version": FORMAT_VERSION,
        "status": ending.status,
        "reason": ending.reason,
        "converged": ending.converged,
        "estimated_gap": books.verdict.estimated_gap if books.verdict else None,
        "advice": ending.advice,
        "warnings": books.warnings,
        **{name: value for name, value in options.items() if name not in results},
        **results,
        "options": options,
        "invocation": dict(invocation),
        "participants": [
            {"rank": rank, "name": place.name, "rows": place.rows}
            for rank, place in enumerate(federation.places)
        ],
    }
