"""The connection to a Dask scheduler."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Security, rpc
from distributed.comm.addressing import get_address_host_port
from distributed.utils import LoopRunner

from canita_common.errors import InputError, RunError
from canita_common.plugins import describe

PATIENCE = 10.0
"""Seconds for a scheduler to answer. One that was started a moment ago needs a few."""

_FORM = "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
_LOST = "the connection to the Dask scheduler was lost. See that it runs, and try again."


def check_scheduler(scheduler: Any) -> None:
    """Refuse all but the address of a scheduler that answers, or a client or cluster at work."""
    if isinstance(scheduler, str):
        _check_address(scheduler)
    elif not (isinstance(scheduler, Client) or hasattr(scheduler, "get_client")):
        raise InputError(
            f"scheduler must be an address, a Dask client or a Dask cluster, not {scheduler!r}."
        )
    elif getattr(scheduler, "asynchronous", False):
        raise InputError("The Dask client or cluster is asynchronous. Pass an ordinary one.")
    elif (status := _status(scheduler)) != "running":
        raise InputError(f"The Dask client or cluster is {status}. Pass one that is running.")


@contextmanager
def connected(scheduler: Any) -> Iterator[Client]:
    """A user's own client is left open, and ours does not become Dask's default."""
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except OSError:
        raise RunError(_LOST) from None
    try:  # `with client` would make it the default meanwhile.
        yield client
    finally:
        _close(client)


@contextmanager
def asking(client: Client) -> Iterator[None]:
    """Put this round calls to the scheduler, so that its loss is an error that users can read."""
    if client.status != "running":
        raise RunError(_LOST)
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise RunError(_LOST) from error
        raise


def _close(client: Client) -> None:
    """Quietly: one that is still looking for a lost scheduler would log a traceback."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = before


def _status(scheduler: Any) -> str:
    status = getattr(scheduler, "status", "running")
    return str(getattr(status, "value", status))


def _check_address(address: str) -> None:
    """A client would wait for ever on a port that is open but not Dask's, as its dashboard's is."""
    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 2**16):
        raise InputError(f"{address!r} is not the address of a Dask scheduler. {_FORM}")

    async def identify() -> Any:
        security = Security().get_connection_args("client")
        async with rpc(address, connection_args=security, timeout=PATIENCE) as peer:
            return (await asyncio.wait_for(peer.identity(), PATIENCE))["type"]

    loop = LoopRunner()  # In a thread of its own, because a notebook's is taken.
    loop.start()
    try:
        kind = loop.run_sync(identify)
    except Exception as error:
        cause = f"within {PATIENCE:g} s" if isinstance(error, OSError) else f"({describe(error)})"
        raise RunError(f"no Dask scheduler answered at {address} {cause}. {_FORM}") from None
    finally:
        loop.stop()
    if kind != "Scheduler":
        raise InputError(f"{address} is a Dask {kind.lower()}, not a scheduler. {_FORM}")
