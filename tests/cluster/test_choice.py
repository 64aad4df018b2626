"""What cannot be a scheduler is refused before any work."""

import socket
import sys

import pytest

from canita.comparison.executors.choice import choose
from canita_common.errors import InputError, RunError


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "http://127.0.0.1:1", "tcp://127.0.0.1:99999", "tcp://:1", "a:b"]
)
def test_a_text_that_is_no_address(address):
    with pytest.raises(InputError, match=r"is not the address of .* tcp://HOST:8786"):
        choose(address)


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_a_port_where_no_scheduler_answers(monkeypatch, listening):
    monkeypatch.setattr("canita.comparison.executors.cluster.connection.PATIENCE", 0.1)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(RunError, match=f"no Dask scheduler answered at {address} within"):
            choose(address)


def test_other_values():
    with pytest.raises(InputError, match="must be an address, a Dask client or a Dask cluster"):
        choose(8786)
    with pytest.raises(InputError, match="jobs must be a whole number"):
        choose(jobs=0)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"canita\[dask\]"):
        choose("tcp://127.0.0.1:1")


@pytest.mark.slow
def test_a_workers_address_and_a_closed_client(cluster):
    from distributed import Client

    cluster.add_worker("worker")
    (address,) = cluster.client.nthreads()
    with pytest.raises(InputError, match="is a Dask worker, not a scheduler"):
        choose(address)
    client = Client(cluster.address, set_as_default=False)
    client.close()
    with pytest.raises(InputError, match="client or cluster is closed"):
        choose(client)
