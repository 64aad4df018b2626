import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from canita_client.data.partition import partition
from canita_common.errors import InputError

SPECS = ["contiguous", "iid", "label", "dirichlet:0.5", "dirichlet:1e-300", "dirichlet:1e300"]
LABELS = np.tile([1.0, -1.0], 2000)


@given(
    st.lists(st.floats(-3, 3), min_size=1) | st.lists(st.sampled_from("abc"), min_size=1),
    st.sampled_from(SPECS),
    st.integers(0, 2**64 - 1),
    st.data(),
)
def test_every_row_goes_to_one_client_and_no_client_goes_without(labels, spec, seed, data):
    clients = data.draw(st.integers(1, len(labels)))
    shards = partition(np.array(labels), clients, spec, seed)
    assert len(shards) == clients
    assert all(len(shard) and np.all(np.diff(shard) > 0) for shard in shards)
    assert sorted(np.concatenate(shards)) == list(range(len(labels)))


def shards_of(labels, clients, spec, seed=0):
    return [shard.tolist() for shard in partition(np.array(labels), clients, spec, seed)]


def test_contiguous_and_label():
    assert shards_of([1, 0, 1, 0, 0], 2, "contiguous") == [[0, 1, 2], [3, 4]]
    assert shards_of([1, 0, 1, 0, 0], 2, "label") == [[1, 3, 4], [0, 2]]


@pytest.mark.parametrize("spec", ["iid", "dirichlet:1"])
def test_the_seed_decides(spec):
    assert shards_of(LABELS, 4, spec, 1) == shards_of(LABELS, 4, spec, 1)
    assert shards_of(LABELS, 4, spec, 1) != shards_of(LABELS, 4, spec, 1 + 2**32)


def test_clients_differ_as_much_as_the_partition_says():
    def imbalance(spec):
        labels = np.sort(LABELS)
        return np.mean([abs(labels[rows].mean()) for rows in shards_of(labels, 20, spec)])

    assert max(imbalance("iid"), imbalance("dirichlet:1000")) < 0.1
    assert 0.3 < imbalance("dirichlet:1") < 0.7 < imbalance("dirichlet:0.05")


@pytest.mark.parametrize(
    ("clients", "spec", "cause"),
    [
        (4, "iid", r"more clients \(4\) than rows \(3\)"),
        (0, "iid", "at least 1"),
        (2, "random", "Unknown partition"),
        (2, "dirichlet", "positive number"),
        (2, "dirichlet:nan", "positive number"),
    ],
)
def test_bad_partitions(clients, spec, cause):
    with pytest.raises(InputError, match=cause):
        shards_of([0, 1, 0], clients, spec)
