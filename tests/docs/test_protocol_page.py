"""The bytes that docs/reference/protocol.md shows are the bytes that are sent."""

import numpy as np

from canita_common import draws
from canita_common.compressors import make_codec
from canita_common.methods.canita import Canita
from canita_common.methods.interface import Setup
from canita_common.rounds.downlink import Downlink
from canita_common.rounds.released import ReleasedMessages
from canita_common.rounds.replica import Replica
from canita_common.stubs import federation_pb2 as pb
from tests.docs.pages import blocks


def shown(kind):
    (block,) = blocks("reference/protocol.md", f"hex {kind}")
    return bytes.fromhex("".join(line.split("  ")[0] for line in block.splitlines()))


def test_the_round():
    run = Setup(dimension=2, clients=1, smoothness=1.0, omega=0.0, contraction=1.0)
    replica = Replica("canita", Canita(), (), run, np.arange(1))
    downlink = Downlink(replica, None)
    messages, request = ReleasedMessages(replica, downlink), pb.Round(number=5)
    messages.write_round(pb.Round(), None)  # Only a stream's first round carries the plan.
    values = {"step": np.array([0.5, -1.0]), "momentum": 1.25, "keep_w": True}
    coded = {name: downlink.encode(5, name, value, True)[0] for name, value in values.items()}
    messages.write_round(request, coded)
    assert pb.ServerMessage(round=request).SerializeToString() == shown("ServerMessage")


def test_the_reply():
    keys = draws.keys(0, 5, np.zeros(2, np.int64), np.arange(2))
    payloads, _ = make_codec("identity", 2).encode(np.array([[1.0, 2.0], [3.0, 4.0]]), keys)
    reply = pb.Reply(number=5, vectors=payloads, losses=[0.5])
    assert pb.ClientMessage(reply=reply).SerializeToString() == shown("ClientMessage")
