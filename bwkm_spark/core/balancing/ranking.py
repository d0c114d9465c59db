"""Choosing the centres on a row's shortlist."""

from collections.abc import Iterator

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, tiles
from bwkm_spark.core.balancing.shortlists import Shortlists
from bwkm_spark.core.kmeans import PRODUCT_ROWS, PenalizedIndex
from bwkm_spark.core.rows import DensePoints

# Beside its own centre, a row lists so many of the nearest others.
NEAR = 5
# It lists so many more by its hash. Those are the way out of a group of full clusters that lies far
# from all others.
_BY_HASH = 2
LISTED = 1 + NEAR + _BY_HASH
# A row is scored again, by differences, if rounding could change its centre, or a margin by this.
_VAGUE = 1e-3


class Ranking:
    """Some rows' centres, and their margins to all the others.

    A margin is the gap between two sums of distance and penalty, over the two clusters' scales.
    """

    def __init__(self, index: PenalizedIndex, scales: Floats, x: Floats) -> None:
        self._index, each = index, np.arange(len(x))
        self._scores, self._constant = index.scores(x)
        self.label: Ints = self._scores.argmin(axis=1)
        self._margins = _margins(self._scores, self.label, scales)
        self._next = self._margins.argmin(axis=1)
        rounding = index.rounding(self._scores[each, self.label], self._constant)
        least = np.minimum(self._margins[each, self._next], _VAGUE)
        if len(vague := np.flatnonzero(least * scales[self.label] <= rounding)):
            self._scores[vague], self._constant[vague] = index.exact_scores(x[vague]), 0
            self.label[vague] = self._scores[vague].argmin(axis=1)
            self._margins[vague] = _margins(self._scores[vague], self.label[vague], scales)
            self._next[vague] = self._margins[vague].argmin(axis=1)
        self.margin: Floats = self._margins[each, self._next]  # the least of each row

    def listed(self, rows: Ints | slice, others: Ints, near: int = NEAR) -> Ints:
        """List (m, n) centres for these rows, once: the own, the nearest, and these others.

        If there is room for all centres, it lists those. A place that has none repeats the first.
        """
        k, margins, own = len(self._index), self._margins[rows], self.label[rows]
        ids, each = np.tile(own, (1 + near + len(others), 1)), np.arange(len(own))
        for place in range(1, min(k, len(ids))):
            if place <= near or k <= len(ids):
                ids[place] = self._next[rows] if place == 1 else margins.argmin(axis=1)
            else:
                other = others[place - near - 1]
                ids[place] = np.where(margins[each, other] < np.inf, other, own)
            margins[each, ids[place]] = np.inf
        return ids

    def rough_squared(self, ids: Ints) -> Floats:
        """Look up all the rows' squared distances to listed centres, as the product gave them."""
        scores = self._scores.take(ids + len(self._index) * np.arange(ids.shape[1]))
        squared = np.maximum(scores - self._index.penalties.take(ids) + self._constant, 0)
        squared[1:][ids[1:] == ids[0]] = np.inf
        return np.asarray(squared)


def _margins(scores: Floats, label: Ints, scales: Floats) -> Floats:
    each = np.arange(len(label))
    margins = scores - scores[each, label][:, None]
    for tile in tiles(len(label), len(scales) * 4):  # a smaller temporary stays in the cache
        margins[tile] /= scales + scales[label[tile], None]
    margins[each, label] = np.inf
    return np.asarray(margins)


def drawn_centers(hashes: Ints, k: int) -> Ints:
    """Choose the centres that rows list by their hash."""
    steps = np.arange(_BY_HASH)[:, None] * (k // _BY_HASH)
    return np.asarray((((hashes >> 32) & 0x7FFFFFFF) + steps) % k)


def rankings(index: PenalizedIndex, scales: Floats, x: Floats) -> Iterator[tuple[slice, Ranking]]:
    """Rank the centres for one slice of the rows after another."""
    for tile in tiles(len(x), len(index), at_least=PRODUCT_ROWS):
        yield tile, Ranking(index, scales, x[tile])


def shortlists_of(
    points: DensePoints, index: PenalizedIndex, scales: Floats, near: int, earlier: Ints | None
) -> Shortlists:
    """List centres for every point, with distances that are right up to a product's rounding.

    In place of centres by hash, a point has its earlier one, and two of a ring along which each
    centre gets an equal share of the weight. So any sizes near to equal can be had from the lists.
    """
    k, before = len(index), np.cumsum(points.weight) - points.weight
    share = (before * (k / points.weight.sum())).astype(np.int64)
    others = np.array([share % k, (share + 1) % k, *([] if earlier is None else [earlier])])
    ids, squared = [], []
    for tile, ranking in rankings(index, scales, points.x):
        ids.append(ranking.listed(slice(None), others[:, tile], near)[:k])
        squared.append(ranking.rough_squared(ids[-1]))
    return Shortlists(np.hstack(ids), np.hstack(squared), points.weight, np.zeros(k))
