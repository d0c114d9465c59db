"""Assigning rows as the user has them: each to its centre, and to the next few."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, run_starts, tiles
from bwkm_spark.core.kmeans.index import Found, Index
from bwkm_spark.core.rows import Points, Space

# Points are made for so many values at a time, which stay in the cache.
_CHUNK_VALUES = 1 << 19
# A chunk has at least so many rows, over which the cost of reading the centres is shared.
_LEAST_ROWS = 4096


@dataclass(frozen=True)
class Assignment:
    label: Ints  # (n,) each row's cluster, or -1 if it is skipped
    ids: Ints  # (n, m) that cluster, and then the nearest others
    distances: Floats  # (n, m) to those


@dataclass(frozen=True)
class Assigner:
    """Searches an index for rows as the user has them."""

    space: Space
    index: Index

    def assign(self, x: Any, nearest: int = 0) -> Assignment:
        """Find each row's cluster, and its distances to so many centres."""
        space, n = self.space, len(x)
        result = Assignment(np.full(n, -1), np.full((n, nearest), -1), np.zeros((n, nearest)))
        step = max(_CHUNK_VALUES // space.point_values, _LEAST_ROWS)
        for start in range(0, n, step):
            rows = Points.of(space.as_packed(x[start : start + step]))
            valid = space.valid(rows)
            found = self.index.search(space.steps.apply(rows.where(valid).x))
            at = slice(start, start + step) if valid.all() else start + np.flatnonzero(valid)
            result.label[at] = found.label
            if nearest:
                result.ids[at], squared = _nearest_few(found, nearest)
                result.distances[at] = space.measure.distance(squared)
        return result


def _nearest_few(found: Found, count: int) -> tuple[Ints, Floats]:
    """List (n, count) ids and squared distances: each row's own centre, and the nearest others.

    A product proposes them, and exact distances order them, with ties going to the lowest id.
    """
    index, n = found.index, len(found.label)
    ids, squared = np.empty((n, count), np.int64), np.empty((n, count))
    ids[:, 0], squared[:, 0] = found.label, found.squared
    for tile in tiles(n if count > 1 else 0, len(index), at_least=64):
        x = found.x[tile]
        rough = index.squared(x)
        rough[np.arange(len(x)), found.label[tile]] = np.inf
        last = np.partition(rough, count - 2, axis=1)[:, count - 2]
        row, center = np.nonzero(rough <= (last + 2 * index.error_of_squared(x, last))[:, None])
        pieces = ((x[row[some]], center[some]) for some in tiles(len(row), 16))
        exact = np.concatenate([index.squared_to(*piece, for_ties=True) for piece in pieces])
        order = np.lexsort((exact, row))
        chosen = order[run_starts(row)[:, None] + np.arange(count - 1)]
        ids[tile, 1:], squared[tile, 1:] = center[chosen], exact[chosen]
    return ids, squared
