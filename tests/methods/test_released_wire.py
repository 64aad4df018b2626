"""On the wire of 0.1.0 clients follow a Plan. Each method's own client half must do the same."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from canita_common.rounds import released
from tests.methods.federation import Federation, GeneralWire
from tests.support.shards import small_shards

SHARDS = [(X * np.geomspace(0.3, 10, 5), y) for X, y in small_shards(d=5)]
EXACT = ("gd", "nesterov", "lbfgs")
CASES = [(method, None, 1) for method in released.METHODS] + [
    (method, "randk:3", 0.7) for method in released.METHODS if method not in EXACT
]


@pytest.mark.parametrize(("method", "compressor", "q"), CASES)
def test_a_methods_own_client_half_gives_the_bits_of_its_plan(method, compressor, q):
    planned = Federation(SHARDS, method, compressor, q=q, l2=1e-3)
    own = Federation(SHARDS, method, compressor, q=q, l2=1e-3, kind=GeneralWire)
    assert type(planned.clients.method) is released.Planned
    assert type(own.clients.method) is type(own.server.method)
    while not planned.over and planned.training.number < 50:
        old, new = planned.reply, own.reply
        assert (old.losses, old.vectors, old.norms) == (new.losses, new.vectors, new.numbers)
        assert [*old.columns, *old.products] == new.attachments
        assert_array_equal(planned.round()[0], own.round()[0])
    assert planned.training.number > 10


def test_the_core_knows_no_method():
    root = Path(__file__).parents[2]
    core = [
        *root.glob("common/canita_common/rounds/*.py"),
        *root.glob("client/canita_client/**/*.py"),
        *(p for p in root.glob("server/canita_server/*/*.py") if p.parent.name != "convergence"),
    ]
    special = re.compile(r"canita-auto|CanitaAuto|SCALE_FREE|methods\.auto|\.method [=!]= \"")
    assert [path.name for path in core if special.search(path.read_text())] == ["released.py"]
