"""The bytes that docs/reference/protocol.md shows are the bytes that are sent."""

import re
from pathlib import Path

import numpy as np
from canita_common.downlink import Move, pack_float32, write_move

from canita_common import draws
from canita_common.compressors import make_codec
from canita_common.stubs import federation_pb2 as pb


def shown(kind):
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    block = re.search(f"```hex {kind}\n(.*?)```", page, re.DOTALL)[1]
    return bytes.fromhex("".join(line.split("  ")[0] for line in block.splitlines()))


def test_the_round():
    request = pb.Round(number=5)
    write_move(Move(pack_float32(np.array([0.5, -1.0])), momentum=1.25, keep_w=True), request)
    assert pb.ServerMessage(round=request).SerializeToString() == shown("ServerMessage")


def test_the_reply():
    keys = draws.keys(0, 5, np.zeros(2, np.int64), np.arange(2))
    payloads, _ = make_codec("identity", 2).encode(np.array([[1.0, 2.0], [3.0, 4.0]]), keys)
    reply = pb.Reply(number=5, vectors=payloads, losses=[0.5])
    assert pb.ClientMessage(reply=reply).SerializeToString() == shown("ClientMessage")
