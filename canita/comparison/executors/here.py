"""One cell after another in this process, which alone has a user's objects."""

from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from canita.comparison import runner
from canita.comparison.executors import Batch, Job, Shared
from canita_common.errors import CanitaError, Interrupted
from canita_common.plugins import describe


@contextmanager
def in_this_process(shared: Shared) -> Iterator[Batch]:
    work = runner.prepare(shared.invocation, shared.data, shared.objects)

    def run(job: Job) -> str | None:
        try:
            work(job)
        except Interrupted:
            raise
        except Exception as error:
            return str(error) if isinstance(error, CanitaError) else describe(error)
        return None

    def batch(jobs: Mapping[Path, Job]) -> Generator[tuple[Path, str | None]]:
        for folder, job in jobs.items():
            yield folder, run({**job, "out": str(folder)})

    yield batch
