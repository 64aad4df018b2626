"""What canita-auto's clients report beside their gradients, with an entry for each client."""

import math
from typing import Any

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, norm
from canita_common.grid import nearest_unit
from canita_common.methods.auto.basis import MAX_MIXED, Basis, read_basis
from canita_common.methods.auto.columns import Moments
from canita_common.methods.interface import Client

_ROWS_PER_STEP = 1024
_LEAST_WEIGHT = 1e-4
"""Of the mean. A row that a classifier is sure of comes back into play after a long step."""
_FAR = 0.75
"""A column is far from zero if its squared mean is more than this share of its mean square."""


def columns(client: Client) -> list[bytes]:
    terms = zip(client.hessian_terms(keep_dense=True), client.rank.tolist(), strict=True)
    return [moments(rows, w).pack(rank) for (rows, w), rank in terms]


def hessians(client: Client) -> list[bytes]:
    y, encoded = client.shared.y, client.shared.basis
    wire.require(encoded, "a Hessian is wanted without a basis")
    basis, terms = read_basis(encoded, len(y)).unmixed(), client.hessian_terms(y, keep_dense=True)
    fits = len(basis.scales) == terms[0][0].shape[1] <= MAX_MIXED
    wire.require(fits, "a Hessian is wanted without a small enough basis")
    return [wire.pack_triangle(_sum_products(rows, w, basis), "<f8") for rows, w in terms]


def norms(vectors: Floats) -> list[float]:
    """Rounded to float32."""
    lengths = [norm(vector) for vector in vectors]
    if not all(map(math.isfinite, lengths)):
        raise OverflowError("a gradient is no longer finite")
    return [length and nearest_unit(length) for length in lengths]


def read(shared: Any, report: Any, width: int) -> Any:
    """At the server: decode whichever of the three this round asked for."""
    if not shared.basis:
        return Moments.unpack(report, width)
    if shared.wants_hessian:
        return wire.unpack_triangle(report, "<f8", width)
    wire.require(0 <= report < math.inf, "it sent an impossible norm")
    return report


def moments(shard: Any, weights: Floats) -> Moments:
    if isinstance(shard, np.ndarray):
        return _dense_moments(shard, weights)
    rows, width = shard.shape
    columns, values, even = shard.indices, shard.data, (weights == weights[0]).all()
    # Each entry's weight over the mean weight. If all are the same, they must round nothing.
    shares = None if even else (weights / weights.mean()).repeat(np.diff(shard.indptr))

    def sums(terms: Floats) -> Any:
        return np.bincount(columns, terms if shares is None else shares * terms, width)

    means = sums(values) / rows
    far = means * means > _FAR * sums(values * values) / rows
    centres = np.where(far, means, 0.0)
    # A second pass, since mean square − squared mean cancels for just these columns.
    is_full = np.bincount(columns, minlength=width) == rows
    zeros = np.where(is_full, 0, np.maximum(rows - np.bincount(columns, shares, width), 0))
    squares = sums(np.square(values - centres[columns])) + zeros * centres * centres
    mass = rows * weights[0] if even else weights.sum()
    return Moments(mass, np.sqrt(squares / rows), np.flatnonzero(far), means[far])


def _dense_moments(cells: Floats, weights: Floats) -> Moments:
    shares = weights / weights.sum()
    means = np.einsum("i,ij->j", shares, cells)
    far = means * means > _FAR * np.einsum("i,ij,ij->j", shares, cells, cells)
    centres, squares = np.where(far, means, 0.0), np.zeros(len(means))
    for start in range(0, len(cells), _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        squares += np.einsum("i,ij->j", shares[part], np.square(cells[part] - centres))
    return Moments(weights.sum(), np.sqrt(squares), np.flatnonzero(far), means[far])


def _sum_products(shard: Any, weights: Floats, basis: Basis) -> Floats:
    """Of every two columns, taken in the basis, where a large offset cannot drown them."""
    rows, width = shard.shape
    weights = weights + _LEAST_WEIGHT * weights.mean()
    sums = np.zeros((width, width))
    for start in range(0, rows, _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        block = basis.gradients(
            shard[part] if isinstance(shard, np.ndarray) else shard[part].toarray()
        )
        sums += np.einsum("ij,ik->jk", block * weights[part, None], block)  # Unlike @, no BLAS.
    return sums
