"""What a client process of a local run does. Its job, from `supervisor`, is its number."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from canita import loop
from canita.local.workers import schedule_as_worker, worker_name
from canita_client.connection import Route, participate
from canita_client.data.dataset import Dataset
from canita_client.participant import Holding, Participant
from canita_common.channel import LOCAL_KEEPALIVE, Address
from canita_common.extensions import Extensions


def prepare(shared: Mapping[str, Any], data: Dataset) -> Callable[[int], None]:
    holding, counts = Holding(data, tuple(shared["sizes"])), shared["counts"]
    _ = holding.fingerprint  # Computed once here, and inherited by every forked worker.
    route = Route(Address.parse(shared["server"]), keepalive=LOCAL_KEEPALIVE, reconnect_timeout=inf)

    def work(number: int) -> None:
        schedule_as_worker(number, len(counts))
        extensions = Extensions().load(**shared["code"])
        participant = Participant(holding, worker_name(number, counts), counts[number], extensions)
        loop.run(participate(participant, route))

    return work
