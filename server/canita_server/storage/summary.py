"""The content of summary.json."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from canita_common.linear_model import modelled_class
from canita_server.results import COUNTERS
from canita_server.rounds.coordinator import Coordinator
from canita_server.rounds.progress import Progress

FORMAT_VERSION = 1


def summarise(coordinator: Coordinator, invocation: Mapping[str, Any]) -> dict[str, Any]:
    """Of a run that began and has ended."""
    ending, training, progress = coordinator.ending, coordinator.training, coordinator.progress
    federation = coordinator.admission.federation
    assert ending is not None
    assert training is not None
    assert federation is not None
    options = asdict(coordinator.options) | {"param": list(coordinator.options.param)}
    constants, last = training.replica.run, progress.last
    up, down = progress.socket_bytes or (None, None)
    results = {
        "compressor": training.codec.spec,
        "dimension": constants.dimension,
        "omega": None if training.codec.omega is None else constants.omega,
        "smoothness": options["smoothness"] if federation.network else constants.smoothness,
        "rounds": last.round if last else 0,
        "loss": last.loss if last else None,
        "loss_is_estimate": bool(last and last.loss_is_estimate),
        "training_seconds": last.seconds if last else 0.0,
        "checkpoint_seconds": progress.checkpoint_seconds,
        **dict(zip(COUNTERS, progress.traffic.sent.counts(), strict=True)),
        "gradient_evaluations": last.gradient_evaluations if last else 0.0,
        "per_client": progress.traffic.per_client(constants.clients),
        **progress.traffic.asides(),
        "socket_bytes_up": up,
        "socket_bytes_down": down,
        "connections": progress.connections,
        "skipped_replies": progress.skipped_replies,
        "private_state_restarts": progress.private_state_restarts,
    }
    return {
        "format_version": FORMAT_VERSION,
        "status": ending.status,
        "reason": ending.reason,
        "converged": ending.converged,
        "estimated_gap": progress.verdict.estimated_gap if progress.verdict else None,
        "advice": ending.advice,
        "warnings": progress.warnings,
        "modelled_class": modelled_class(coordinator.options.loss, federation.shape),
        "total_weight": federation.total_weight or None,
        **{name: value for name, value in options.items() if name not in results},
        **results,
        **_findings(progress),
        "options": options,
        "invocation": dict(invocation),
        "participants": [
            {"rank": rank, "name": place.name, "rows": place.rows}
            for rank, place in enumerate(federation.places)
        ],
    }


def _findings(progress: Progress) -> dict[str, Any]:
    found: dict[str, Any] = {"table": progress.table.as_json()} if progress.table else {}
    if scores := progress.scores:
        found |= {
            "test": scores.pooled,
            "test_auc_bound": scores.auc_bound,
            "test_sites": scores.sites,
        }
    return found
