import pytest


@pytest.fixture(scope="module")
def _cluster(tmp_path_factory):
    from tests.cluster.scheduler import Cluster

    # Dask gives up a task at its second dead worker and not its fourth, which saves restarts.
    with Cluster(tmp_path_factory.mktemp("dask"), allowed_failures=1) as cluster:
        yield cluster


@pytest.fixture
def cluster(_cluster):
    """A scheduler without workers."""
    yield _cluster
    _cluster.remove_workers()
