import numpy as np
import pytest
from scipy import stats

from canita_common import draws


def splitmix(key, index):
    """word(key, index), as the docstring of `draws` defines it."""
    z = (key + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def test_the_stream_of_key_zero_is_splitmix64_from_seed_zero():
    assert draws.words(np.zeros(1, np.uint64), 0, 3).tolist() == [
        [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    ]


@pytest.mark.parametrize(
    ("seed", "round_", "rank", "message"),
    [(0, 0, 0, 0), (1, 2, 3, 4), (2**63 - 1, 10**12, 2**20 + 5, 254)],
)
def test_draws_follow_their_definition(seed, round_, rank, message):
    round_key = splitmix(splitmix(seed, 0), round_)
    key = splitmix(round_key, 256 * rank + message)
    keys = draws.keys(seed, round_, np.array([rank]), message)
    assert keys.tolist() == [key]
    assert draws.chance(keys).tolist() == [(key >> 11) / 2**53]
    assert draws.coin(seed, round_) == (splitmix(round_key, 255) >> 11) / 2**53
    assert draws.words(keys, 5, 20_000)[0, -1] == splitmix(key, 19_999)
    assert draws.shorts(keys, 3, 14)[0].tolist() == [
        splitmix(key, i // 4) >> 16 * (i % 4) & 0xFFFF for i in range(3, 14)
    ]


def test_ranks_and_messages_pair_up_elementwise():
    together = draws.keys(1, 2, np.array([5, 5, 9]), np.array([0, 1, 0]))
    apart = [draws.keys(1, 2, np.array([r]), m)[0] for r, m in [(5, 0), (5, 1), (9, 0)]]
    assert together.tolist() == apart


def test_neighbouring_addresses_are_uniform_and_independent():
    def series(seed=0, delay=0, rank=0, message=0):
        ranks = np.array([rank])
        return [draws.chance(draws.keys(seed, t + delay, ranks, message))[0] for t in range(2000)]

    first = series()
    coins = [draws.coin(0, t) for t in range(2000)]
    others = [series(seed=1), series(delay=1), series(rank=1), series(message=1), coins]
    for other in others:
        cells = np.histogram2d(first, other, 8, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4


def test_the_keys_of_many_rounds_are_those_of_each():
    ranks, messages = np.array([5, 5, 9]), np.array([0, 1, 0])
    table = draws.keys_of_rounds(3, range(62, 66), ranks, messages)
    assert table.tolist() == [draws.keys(3, t, ranks, messages).tolist() for t in range(62, 66)]


def test_distinct_addresses_have_distinct_keys():
    ranks, messages = np.divmod(np.arange(4 * 256), 256)
    found = [draws.keys(seed, t, ranks, messages) for seed in range(12) for t in range(12)]
    assert len(np.unique(found)) == np.size(found)
