"""What the process of one cell does. Its job, from `local.supervisor`, says which cell."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from canita.local import run_local
from canita.local.link import Link
from canita_client.data.dataset import Dataset
from canita_server.options import Options


def prepare(invocation: Mapping[str, Any], data: Dataset) -> Callable[[Mapping[str, Any]], None]:
    def work(job: Mapping[str, Any]) -> None:
        run_local(
            Options(**job["options"]),
            data,
            out=Path(job["out"]),
            invocation=invocation,
            transport=invocation["transport"],
            workers=invocation["workers"],
            link=invocation["link"] and Link.parse(invocation["link"]),
        )

    return work
