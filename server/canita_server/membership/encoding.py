"""One encoding for all clients: the union of their levels, and the pooled means.

Errors go to every site and into the log, so they name columns but never quote a level.
"""

import logging
import math
from collections import Counter
from collections.abc import Sequence

from canita_common import limits
from canita_common.errors import InputError
from canita_common.shape import Column, Shape, match_key, sorted_levels
from canita_common.wire import printable

log = logging.getLogger("canita.server")

Offers = Sequence[tuple[str, Shape]]
"""Each client's name and own shape, by rank."""


def agree_encoding(offers: Offers) -> tuple[Column, ...]:
    """In the column order of rank 0. The clients are known to have the same columns."""
    if not any(shape.encoding for _, shape in offers):
        return ()
    fills = {shape.fills_gaps: name for name, shape in offers if shape.features}
    if len(fills) > 1:
        raise InputError(
            f"client {fills[True]} fills its gaps with the pooled mean, which needs the means of "
            f"client {fills[False]} too. Give --missing mean at every site, or at none."
        )
    first = offers[0][1]
    columns = zip(*(_in_order(shape, first) for _, shape in offers), strict=True)
    titles = [f"column '{printable(name, 60)}'" for name in first.names] or first.titles
    names = [name for name, _ in offers]
    return tuple(
        _agree_column(title, names, own, True in fills)
        for title, own in zip(titles, columns, strict=True)
    )


def _in_order(shape: Shape, first: Shape) -> Sequence[Column]:
    encoding = shape.encoding or (Column(),) * shape.width
    by_name = dict(zip(map(match_key, shape.names), encoding, strict=False))
    return [by_name[match_key(name)] for name in first.names] or encoding


def _agree_column(title: str, names: list[str], columns: Sequence[Column], fill: bool) -> Column:
    # A site that has no value in the column cannot tell what it holds.
    known = [(n, own) for n, own in zip(names, columns, strict=True) if own.count or not fill]
    if not known:
        raise InputError(f"{title} has no values at any client. Leave it out with --ignore.")
    kinds = {bool(own.levels): name for name, own in known}
    if len(kinds) > 1:
        raise InputError(
            f"{title} holds text or categories at client {kinds[True]}, but numbers at client "
            f"{kinds[False]}. Write it the same way at both. If the numbers are codes, give "
            "--categorical for it at every site. TRUE and FALSE count as numbers."
        )
    _warn_of_own_spellings(title, known)
    levels = sorted_levels(level for _, own in known for level in own.levels)
    if len(levels) > limits.MAX_LEVELS:
        raise InputError(
            f"{title} has {len(levels):,} levels over all clients, above the limit of "
            f"{limits.MAX_LEVELS:,}. Merge its levels, or leave it out with --ignore."
        )
    if not fill:
        return Column(levels)
    counts = [own.weight or own.count for _, own in known]
    means = zip(*(_means(own, levels) for _, own in known), strict=True)
    return Column(levels, tuple(_pooled(each, counts) for each in means))


def _warn_of_own_spellings(title: str, columns: Sequence[tuple[str, Column]]) -> None:
    """F and M at one site, and female and male at the others, would be four levels."""
    sites = Counter(match_key(level) for _, own in columns for level in own.levels)
    for name, own in columns:
        is_apart = all(sites[match_key(level)] == 1 for level in own.levels)
        if is_apart and 1 < len(own.levels) < len(sites):
            log.warning(
                "warning: in %s, client %s shares no level with any other. Check that every site "
                "spells them the same way.",
                *(title, name),
            )
            return


def _means(own: Column, levels: tuple[str, ...]) -> Sequence[float]:
    """A client's means of the agreed terms."""
    if not levels:
        return own.means
    shares = (1 - sum(own.means), *own.means)
    share_of = dict(zip(map(match_key, own.levels), shares, strict=True))
    return [share_of.get(match_key(level), 0.0) for level in levels[1:]]


def _pooled(means: Sequence[float], counts: Sequence[float]) -> float:
    if len(set(means)) == 1:  # As from shards of one file, whose number must not move a bit.
        return means[0]
    total = sum(counts)
    pooled = sum(mean * (count / total) for mean, count in zip(means, counts, strict=True))
    if not math.isfinite(pooled):
        raise InputError("the clients' values are too large to average. Rescale them.")
    return pooled
