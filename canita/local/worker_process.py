"""What a client process of a local run does. Its job, from `supervisor`, is its number."""

from collections.abc import Callable, Mapping
from importlib import import_module
from math import inf
from typing import Any

from canita.local.workers import schedule_as_worker, worker_name
from canita.system import loop
from canita_client.data.dataset import Dataset
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.transport.connection import Route, participate
from canita_common.extensions import Extensions
from canita_common.transport.channel import LOCAL_KEEPALIVE, Address


def prepare(shared: Mapping[str, Any], data: Dataset) -> Callable[[int], None]:
    local_data, counts = LocalData(data, tuple(shared["sizes"])), shared["counts"]
    _ = local_data.fingerprint, local_data.test_hash  # Computed once, for all forked workers.
    if shared["code"]["model"]:
        import_module("canita_client.network.module")  # Likewise torch, which takes seconds.
    route = Route(Address.parse(shared["server"]), keepalive=LOCAL_KEEPALIVE, reconnect_timeout=inf)

    def work(number: int) -> None:
        schedule_as_worker(number, len(counts))
        extensions = Extensions().load(**shared["code"])
        participant = Participant(
            local_data,
            worker_name(number, counts),
            counts[number],
            extensions,
            device=shared["device"],
        )
        loop.run(participate(participant, route))

    return work
