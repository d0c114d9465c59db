"""Distances between dense rows and centres. Callers find nearest centres through an `Index`.

Matrix products only propose the nearest: a row is accepted from a product when its rounding error
cannot change the winner, and is otherwise handed to the next, more precise method.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms, sequential_norms, tiles

# Up to this k, an id rides in its score's last bits, which is quicker than an argmin.
_PACKED_MAX_K = 128
# Past this width, a float32 product leaves too many rows unsure to pay.
_FLOAT32_MAX_FEATURES = 1024


@dataclass(frozen=True)
class Nearest:
    label: Ints  # (n,)
    upper: Floats  # (n,) at least the distance to the nearest centre
    lower: Floats  # (n,) at most the distance to any other, and within 1% of the second's

    @staticmethod
    def unbounded(label: Ints) -> "Nearest":
        """Give labels the bounds that always hold."""
        return Nearest(label, *np.broadcast_to([[np.inf], [0]], (2, len(label))))


def squared_to(x: Floats, centers: Floats, label: Ints, for_ties: bool = False) -> Floats:
    """Compute |x[i] - centers[label[i]]|^2 by direct differences; for ties, to the last bit."""
    squared, norms = np.empty(len(x)), sequential_norms if for_ties else row_norms
    for tile in tiles(len(x), x.shape[1]):
        difference = centers.take(label[tile], axis=0).astype(np.float64, copy=False)
        difference -= x[tile]
        squared[tile] = norms(difference)
    return squared


def nearest(x: Floats, centers: Floats, precise: bool = False) -> Nearest:
    """Find each row's nearest centre. With `precise`, the bounds come from float64 alone."""
    if len(centers) == 1:
        label = np.zeros(len(x), np.int64)
        return Nearest(label, np.sqrt(squared_to(x, centers, label)), np.full(len(x), np.inf))
    wide = precise or x.shape[1] > _FLOAT32_MAX_FEATURES
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        found = _by_product(x, centers, np.float64 if wide else np.float32)
    unsure = np.flatnonzero(~(found.upper < found.lower))
    if len(unsure):
        rows = x[unsure]
        # For a handful of rows, setting up a second product costs more than it saves.
        direct = wide or len(rows) * centers.size < 1 << 14
        again = _by_differences(rows, centers) if direct else nearest(rows, centers, True)
        found.label[unsure] = again.label
        found.upper[unsure] = again.upper
        found.lower[unsure] = again.lower
    return found


def product_error(features: int, dtype: Any) -> Any:
    """Bound the error of a squared distance from a product, relative to |x|^2 + that distance.

    The product errs by at most (d + 8) eps/2 (|x| + |c|)^2, and |c| <= |x| + distance.
    """
    return 4 * (features + 8) * np.finfo(dtype).eps


def _by_product(x: Floats, centers: Floats, dtype: Any) -> Nearest:
    """Find the nearest centres by a matrix product.

    |x|^2 + |c|^2 - 2 x.c, relative to the centres' median; lower is 0 where it is vague.
    """
    (n, d), k = x.shape, len(centers)
    origin = np.partition(centers, k // 2, axis=0)[k // 2]
    shifted = centers - origin
    packed = k <= _PACKED_MAX_K
    factors = np.empty((k, d + 1), dtype, order="C" if packed else "F")
    factors[:, :d] = -2 * shifted
    factors[:, d] = row_norms(shifted)

    two_smallest = _two_smallest_packed if packed else _two_smallest
    info = np.finfo(dtype)
    error = product_error(d + (k if packed else 0), dtype)
    floor = info.tiny / info.eps

    label = np.empty(n, np.int64)
    first, second, norm = np.empty((3, n), dtype)
    for tile in tiles(n, (k + d) // (3 if packed else 12), at_least=32):
        rows = np.empty((tile.stop - tile.start, d + 1), dtype)
        rows[:, :d] = x[tile] - origin
        rows[:, d] = 0
        norm[tile] = row_norms(rows)
        rows[:, d] = 1
        label[tile], first[tile], second[tile] = two_smallest(rows, factors)
    first += norm
    second += norm
    slack = error * (norm + np.abs(second)) + floor
    upper = np.sqrt(first + (error * (norm + np.abs(first)) + floor), dtype=np.float64)
    lower = np.sqrt(np.where(slack < 0.01 * second, second - slack, 0), dtype=np.float64)
    return Nearest(label, upper, lower)


def _two_smallest(rows: Floats, factors: Floats) -> tuple[Ints, Floats, Floats]:
    scores = rows @ factors.T
    label = scores.argmin(axis=1)
    index = np.arange(len(rows))
    first = scores[index, label]
    scores[index, label] = np.inf
    return label, first, scores[index, scores.argmin(axis=1)]


def _two_smallest_packed(rows: Floats, factors: Floats) -> tuple[Ints, Floats, Floats]:
    """Find each row's two smallest scores, for few centres.

    argmin over a short axis is slow, so each id rides in the last bits of its score.
    """
    k, n = len(factors), len(rows)
    scores = factors @ rows.T
    bits = scores.view(f"i{scores.itemsize}")
    id_mask = (1 << (k - 1).bit_length()) - 1
    bits &= ~id_mask
    bits |= np.arange(k, dtype=bits.dtype)[:, None]
    first = scores.min(axis=0)
    label = np.minimum(first.view(bits.dtype) & id_mask, k - 1)
    scores.reshape(-1)[label * n + np.arange(n)] = np.inf
    return label, first, scores.min(axis=0)


def _by_differences(x: Floats, centers: Floats) -> Nearest:
    n, (k, d) = len(x), centers.shape
    found = Nearest(np.empty(n, np.int64), np.empty(n), np.empty(n))
    for tile in tiles(n, k * d):
        squared = sequential_norms((centers - x[tile, None]).reshape(-1, d)).reshape(-1, k)
        found.label[tile] = squared.argmin(axis=1)
        found.upper[tile], found.lower[tile] = np.sqrt(np.partition(squared, 1, axis=1)[:, :2].T)
    return found
