"""What the process of one cell does on a worker: check the user's code, then run as anywhere."""

import base64
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle

from canita.comparison import runner
from canita.comparison.executors.cluster.code import check_files
from canita_client.data.dataset import Dataset
from canita_common.errors import InputError
from canita_common.plugins import describe

UNFIT = "unfit worker: "
"""Begins an error that is the worker's fault and not the cell's."""


def prepare(shared: Mapping[str, Any], data: Dataset) -> Callable[[Mapping[str, Any]], None]:
    def work(order: Mapping[str, Any]) -> None:
        try:
            check_files(order["files"])
            objects = cloudpickle.loads(base64.b64decode(shared["objects"]))
        except InputError as error:
            raise InputError(f"{UNFIT}{error}") from None
        except Exception as error:
            raise InputError(f"{UNFIT}Loading your objects raised {describe(error)}.") from None
        runner.prepare(shared["invocation"], data, objects)(order["job"])

    return work
