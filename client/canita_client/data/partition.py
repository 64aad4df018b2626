"""Ways to divide one data set among clients.

Draws come from `RandomState`, whose streams NumPy has frozen, so that clients with different
versions of NumPy cut a file in the same places.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Ints
from canita_common.errors import InputError
from canita_common.partition_spec import check_partition, dirichlet_concentration

_MOST_CLASSES = 100
_DECILES = 10


def partition(labels: NDArray[Any], clients: int, spec: str, seed: int) -> list[Ints]:
    """The row numbers of each rank: ascending, disjoint, never empty, and together all rows."""
    check_partition(spec)
    rows = len(labels)
    if clients < 1:
        raise InputError(f"--clients must be at least 1, not {clients}.")
    if clients > rows:
        raise InputError(
            f"There are more clients ({clients:,}) than rows ({rows:,}), so a shard would be "
            f"empty. Use --clients {rows} or fewer."
        )
    random = np.random.RandomState([seed & 0xFFFFFFFF, seed >> 32])
    if spec == "contiguous":
        shards = np.array_split(np.arange(rows), clients)
    elif spec == "iid":
        shards = np.array_split(random.permutation(rows), clients)
    elif spec == "label":
        shards = np.array_split(np.argsort(labels, kind="stable"), clients)
    else:
        shards = _dirichlet(labels, clients, dirichlet_concentration(spec), random)
    return [np.sort(shard).astype(np.int64, copy=False) for shard in shards]


def _dirichlet(
    labels: NDArray[Any], clients: int, concentration: float, random: np.random.RandomState
) -> list[Ints]:
    """Share out each class in proportions drawn from a symmetric Dirichlet distribution."""
    owners = np.empty(len(labels), dtype=np.int64)
    for group in _groups(labels):
        bounds = np.cumsum(_shares(clients, concentration, random))
        # A random offset keeps the rounding from favouring any rank when a class is small.
        points = (np.arange(len(group)) + random.random_sample()) / len(group) * bounds[-1]
        owners[random.permutation(group)] = np.searchsorted(bounds[:-1], points, side="right")
    _fill_empty_shards(owners, clients, random)
    sizes = np.bincount(owners, minlength=clients)
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(sizes)[:-1])


def _groups(labels: NDArray[Any]) -> list[Ints]:
    """The rows of each class, or of each decile if the labels are continuous."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    cuts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    if labels.dtype.kind == "f" and len(cuts) >= (
        _DECILES if np.any(labels % 1) else _MOST_CLASSES
    ):
        return np.array_split(order, _DECILES)
    return np.split(order, cuts)


def _shares(clients: int, concentration: float, random: np.random.RandomState) -> NDArray[Any]:
    # Gamma(a) is Gamma(a + 1)·U^(1/a). In logarithms, a tiny a cannot make every share zero.
    concentration = min(max(concentration, 1e-100), 1e100)
    logs = np.log(random.standard_gamma(concentration + 1, clients))
    logs -= random.standard_exponential(clients) / concentration
    return np.asarray(np.exp(logs - logs.max()))


def _fill_empty_shards(owners: Ints, clients: int, random: np.random.RandomState) -> None:
    """Give each empty shard one random row, never the last row of another shard."""
    empty = np.flatnonzero(np.bincount(owners, minlength=clients) == 0)
    if len(empty):
        shuffled = random.permutation(len(owners))
        _, kept = np.unique(owners[shuffled], return_index=True)
        owners[np.delete(shuffled, kept)[: len(empty)]] = empty
