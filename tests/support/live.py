"""The real gRPC drivers on a thread of the test's own process, which is cheaper than a command."""

import asyncio
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from canita.local import run_local
from canita.system import loop
from canita_client.data import load
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.transport.connection import Route, participate
from canita_common.stubs import federation_pb2 as pb
from canita_common.transport.channel import Address, Tls
from canita_server.options import Options, Policy
from canita_server.run import Run
from canita_server.transport.service import Service
from tests.support.processes import PATIENCE, wait_for

DATA = "synthetic:120:8"
SHARD = ("--data", DATA, "--shard")
"""The options of a `canita client` that holds the same."""


@cache
def local_data(source=DATA):
    return LocalData(load(source))


@cache
def expected_bits(source=DATA, **options):
    """The model of an undisturbed run, in the form of `model_bits`."""
    return bits(run_local(Options(**options), local_data(source).data, transport="inprocess").model)


def bits(model):
    return model.coef.tobytes() + model.intercept.tobytes()


class Client(Participant):
    """It can be kept busy in a round, which holds the whole run there while a test acts."""

    def __init__(self, name, source, count, busy_in):
        super().__init__(local_data(source), name, count)
        self.busy_in, self.busy_now, self.task = busy_in, None, None

    def receive(self, data):
        message = pb.ServerMessage.FromString(data)
        if message.HasField("round") and message.round.number == self.busy_in:
            number = self.busy_now = self.busy_in
            wait_for(lambda: self.busy_in != number, "the test to let the client go on")
        return super().receive(data)

    def run_to(self, number):
        self.busy_in = number
        wait_for(lambda: self.busy_now == number, f"round {number}")

    def finish(self):
        """Raises the client's error, if it ends with one."""
        self.busy_in = None
        self.task.result(PATIENCE)


@dataclass
class Server:
    run: Run
    address: Address
    task: Future

    @property
    def taken(self):
        return self.run.coordinator.admission.taken

    @property
    def round(self):
        training = self.run.coordinator.training
        return training.number if training else None

    def finish(self):
        """Return the model in the form of `model_bits`."""
        self.task.result(PATIENCE)
        outcome = self.run.outcome({})
        assert not outcome.error, outcome.error
        return bits(outcome.model)


def _files(tls):
    """A folder is checked as at start-up. A `Tls` is taken as it is."""
    return Tls.find(tls) if isinstance(tls, Path) else tls


class Live:
    """All share one event loop, so a busy client needs its server in another process."""

    def __init__(self):
        self._clients, self._tasks, ready = [], [], Future()

        async def idle():
            self._leave = asyncio.Event()
            ready.set_result(asyncio.get_running_loop())
            await self._leave.wait()
            for task in self._tasks:  # Before the loop cancels gRPC's own, which they need.
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

        self._thread = threading.Thread(target=loop.run, args=[idle()], daemon=True)
        self._thread.start()
        self._loop = ready.result()

    def submit(self, coroutine):
        async def tracked():
            self._tasks.append(asyncio.current_task())
            return await coroutine

        return asyncio.run_coroutine_threadsafe(tracked(), self._loop)

    def server(self, listen="127.0.0.1:0", tls=None, keepalive=10, on_row=id, policy=None, **opts):
        run, bound = Run(Options(**opts), policy or Policy(), None, on_row=on_row), Future()

        async def serve():
            service = Service(run)
            async with service.listening(Address.parse(listen), _files(tls), keepalive):
                bound.set_result(service.address)
                await service.serve()

        task = self.submit(serve())
        wait_for(lambda: bound.done() or (task.done() and task.result()), "the server to listen")
        return Server(run, bound.result(), task)

    def client(self, address, name="own", source=DATA, count=1, busy_in=None, tls=None, **route):
        client = Client(name, source, count, busy_in)
        route = Route(Address.parse(str(address)), _files(tls), **route)
        client.task = self.submit(participate(client, route))
        self._clients.append(client)
        return client

    def close(self):
        for client in self._clients:
            client.busy_in = None
        self._loop.call_soon_threadsafe(self._leave.set)
        self._thread.join(PATIENCE)


@pytest.fixture
def live():
    ends = Live()
    yield ends
    ends.close()
