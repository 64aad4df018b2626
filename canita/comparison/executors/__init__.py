"""Where the cells of a comparison run. The sweep decides which, and knows nothing of where."""

from collections.abc import Callable, Generator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from canita_client.data.dataset import Dataset
from canita_common.extensions import Extensions

Job = Mapping[str, Any]
"""One cell, in values that JSON can hold. Only `runner` looks inside, but for its `options`.

It may run on another machine, so it names no file. The executor adds `out`, the folder to fill.
"""


@dataclass(frozen=True)
class Shared:
    """What all the cells of a comparison have in common."""

    data: Dataset
    invocation: Mapping[str, Any]
    """The command and flags that each cell's summary records."""
    objects: Extensions | None = None
    """A user's own objects, which another process could not import by their names."""


Batch = Callable[[Mapping[Path, Job]], Generator[tuple[Path, str | None]]]
"""Runs each job into its folder, and yields the folder and any error as each one ends.

Closing the generator gives up the jobs that are left.
"""

Executor = Callable[[Shared], AbstractContextManager[Batch]]
"""Gets ready to run any number of batches, one after another."""
