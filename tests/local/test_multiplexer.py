"""One participant that computes for many streams must send what separate ones would."""

import pytest

from canita.local import launch, run_local
from canita.local.multiplexer import Multiplexer
from canita.local.workers import worker_name
from canita_client.data import load
from canita_client.participant import Participant
from canita_common.methods import METHODS
from canita_common.stubs import federation_pb2 as pb
from canita_server.compatibility import refusals
from canita_server.options import Options


def without_instance(data):
    message = pb.ClientMessage.FromString(data)
    if message.HasField("join"):
        message.join.instance = 1
        return message.SerializeToString()
    return data


@pytest.fixture
def kinds_checked(monkeypatch):
    """Holds every answer of an in-process run to those of a participant per stream."""
    kinds = set()

    class Checked(Multiplexer):
        def __init__(self, data, counts, *settings):
            super().__init__(data, counts, *settings)
            self.apart = [
                Participant(data, worker_name(i, counts), k) for i, k in enumerate(counts)
            ]

        def receive(self, messages):
            answers = super().receive(messages)
            expected = filter(None, map(Participant.receive, self.apart, messages))
            assert list(map(without_instance, answers)) == list(map(without_instance, expected))
            kinds.add(pb.ServerMessage.FromString(messages[0]).WhichOneof("kind"))
            return answers

    monkeypatch.setattr(launch, "Multiplexer", Checked)
    return kinds


@pytest.mark.parametrize("method", METHODS)
def test_the_bytes_are_those_of_separate_participants(kinds_checked, tmp_path, method):
    share = 1 if "participation" in refusals(METHODS[method]()) else 0.2
    data = load("synthetic:300:20")
    # After one round few shifts have moved, so some streams resume with none.
    for rounds, workers in ((1, 11), (4, 7), (12, 3)):
        options = Options(method, clients=11, rounds=rounds, l2=1e-4, participation=share)
        run_local(options, data, out=tmp_path, resume=True, transport="inprocess", workers=workers)
    assert kinds_checked >= {"terms", "setup", "restore", "round"}
