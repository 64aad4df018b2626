"""Corners of `canita.Method` that no built-in method reaches."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from canita import InputError, Method
from tests.methods.federation import Federation
from tests.support.shards import small_shards

SHARDS = small_shards()


def test_state_stays_writeable_if_it_starts_as_the_same_array_as_a_shared_one():
    class Summing(Method):
        def setup(self, run):
            run.state.total = run.shared.x = np.zeros(run.dimension)

        def server(self, server):
            server.state.total += server.mean()

    federation = Federation(SHARDS, Summing())
    federation.run(2)
    assert federation.state.total.any()
    assert_array_equal(federation.server.shared.x, 0)


def test_a_round_without_a_broadcast_skips_only_an_update_that_needs_one():
    class Strict(Method):
        def setup(self, run):
            run.shared.updates = 0

        def server(self, server):
            return server.broadcast(gain=1) if server.round % 2 else None

        def update(self, shared, gain):
            shared.updates += 1

    class Lenient(Strict):
        def update(self, shared, gain=0):
            shared.updates += 1

    for method, updates in (Strict(), 3), (Lenient(), 6):
        federation = Federation(SHARDS, method)
        federation.run(5)
        assert federation.server.shared.updates == federation.clients.shared.updates == updates


def test_a_mistake_in_needs_l2_is_named():
    class Early(Method):
        needs_l2 = property(lambda self: self.set_in_setup)

        def server(self, server):
            pass

    with pytest.raises(InputError, match=r"needs_l2 .*AttributeError.*test_interface.py, line"):
        Federation(SHARDS, Early())
