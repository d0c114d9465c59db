"""Packing rows of uneven weight into the limits, by moving one centre at a time.

With such rows, most centres have no penalties that meet narrow limits. So this searches over both.
"""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms, sum_by
from bwkm_spark.core.balancing.size_limits import SizeLimits
from bwkm_spark.core.kmeans import Context, DenseIndex, PenalizedIndex
from bwkm_spark.core.rows import DensePoints

# A move tries up to so many places for a centre.
_MOST_PLACES = 64
# It tries fewer where that would take more pairs of a place and a row than this.
_MOST_PAIRS = 1 << 18
# Against a usual row's weight out of place, a usual row's cost counts this much.
_COST_SHARE = 0.04
# A cluster's excess counts this much more after each of its turns that leaves it outside.
_PRESSURE = 0.3
# Each move keeps this share of all added pressure, so that old troubles fade.
_RELIEF = 0.98
# The search gives up after so many moves for each cluster.
_MOVES_PER_CLUSTER = 600
# Once the limits hold, each cluster gets so many moves that only lower the cost.
_POLISHES_PER_CLUSTER = 10
# Both end after handling so many numbers, which takes some seconds.
_MOST_WORK = 1e9
_UNYIELDING = 1e12  # a pressure that no gain in cost outweighs
# A boundary needs this share of a usual squared distance between the rows on its two sides.
_CLEARANCE = 1e-6


def packed(
    points: DensePoints, start: PenalizedIndex, limits: SizeLimits, context: Context
) -> PenalizedIndex | None:
    """Find centres near these, and penalties, that meet the limits; or None, if the search fails.

    It is a guided local search: clusters that stay outside press harder, and so pass their excess
    from neighbour to neighbour, until it finds room. Then moves lower the cost within the limits.
    """
    packing, k, rng = _Packing(points, start, limits, context), len(start), context.rng
    pressure = np.ones(k)
    for _ in range(_MOVES_PER_CLUSTER * k):
        outside = np.flatnonzero(limits.excess(packing.sizes))
        if not len(outside) or packing.is_spent:
            break
        cluster = rng.choice(outside)
        packing.move(rng.choice(packing.neighbours(cluster)), pressure)
        pressure = 1 + _RELIEF * (pressure - 1)
        if limits.excess(packing.sizes)[cluster]:
            pressure[cluster] += _PRESSURE
    if limits.excess(packing.sizes).any():
        return None
    for cluster in np.tile(np.arange(k), _POLISHES_PER_CLUSTER):
        if not packing.is_spent:
            packing.move(cluster, np.full(k, _UNYIELDING))
    return PenalizedIndex(packing.centers, penalties=packing.penalties)


class _Packing:
    """Centres and penalties, with the cluster that they give each row."""

    def __init__(
        self, points: DensePoints, start: PenalizedIndex, limits: SizeLimits, context: Context
    ) -> None:
        self._x, self._weight = points.x, limits.counted(points.weight)
        self._limits, self._context = limits, context
        self.centers, self.penalties = start.centers.copy(), start.penalties.copy()
        found = start.search(points.x, context)
        self._label, self._squared = found.label, found.squared
        self._usual = float(self._weight @ self._squared / self._weight.sum())
        self.sizes, self._work = sum_by(self._label, self._weight, len(start)), 0

    @property
    def is_spent(self) -> bool:
        return self._work > _MOST_WORK or bool(self._context.spent())

    def neighbours(self, cluster: int) -> Ints:
        """Find the clusters of the rows that are nearest to joining this one, and itself."""
        return np.union1d(self._label[self._near(cluster)], cluster)

    def _near(self, cluster: int) -> Ints:
        """Find the cluster's rows, and as many again of those that are nearest to joining it."""
        held = self._squared + self.penalties[self._label]
        gap = row_norms(self._x - self.centers[cluster]) - held
        gap[is_own := self._label == cluster] = -np.inf
        count = min(2 * max(int(is_own.sum()), len(gap) // len(self.centers)) + 8, len(gap))
        return np.sort(np.argpartition(gap, count - 1)[:count])

    def move(self, cluster: int, pressure: Floats) -> None:
        """Give a cluster the best of some new centres, with its best penalty, if that is a gain."""
        near = self._near(cluster)
        squared = DenseIndex(self.centers).squared(self._x[near])
        squared[:, cluster] = np.inf
        home = (squared + self.penalties).argmin(axis=1)  # where each would go without it
        apart = squared[np.arange(len(near)), home]
        center, penalty = self._best_place(cluster, near, home, apart, pressure)
        label, squared = self._label.copy(), self._squared.copy()
        label[near], squared[near] = home, apart
        own = row_norms(self._x - center)
        self._work += 3 * self._x.size + len(near) * self.centers.size // 8
        self._context.distances += 2 * len(self._x) + len(near) * len(self.centers)
        joins = own + penalty < squared + self.penalties[label]
        label[joins], squared[joins] = cluster, own[joins]
        sizes = sum_by(label, self._weight, len(self.sizes))
        worse = np.abs(self._limits.excess(sizes)) - np.abs(self._limits.excess(self.sizes))
        dearer = self._weight @ (squared - self._squared) / self._usual
        if pressure @ worse + _COST_SHARE * dearer < 0:
            self.centers[cluster], self.penalties[cluster] = center, penalty
            self._label, self._squared, self.sizes = label, squared, sizes

    def _best_place(
        self, cluster: int, near: Ints, home: Ints, apart: Floats, pressure: Floats
    ) -> tuple[Floats, float]:
        """Rate each place with each number of rows, which join in turn as its penalty falls."""
        weight, places = self._weight[near], self._places(cluster, len(near))
        own = DenseIndex(places).squared(self._x[near]).T
        self._context.distances += own.size
        entry = apart + self.penalties[home] - own
        order = np.argsort(-entry, axis=1, kind="stable")
        entry, joining = np.take_along_axis(entry, order, 1), weight[order]
        k, (ids, group) = len(self.sizes), np.unique(home, return_inverse=True)
        without = self.sizes + sum_by(home, weight, k) - sum_by(self._label[near], weight, k)
        lost = np.cumsum(joining[..., None] * (group[order, None] == np.arange(len(ids))), axis=1)
        sizes = np.dstack([without[ids] - lost, joining.cumsum(axis=1)])
        ids, self._work = np.append(ids, cluster), self._work + 3 * sizes.size
        outside = np.abs(sizes - np.clip(sizes, self._limits.low[ids], self._limits.high[ids]))
        cost = np.cumsum(joining * np.take_along_axis(own - apart, order, 1), axis=1) / self._usual
        rating = (outside @ pressure[ids] + _COST_SHARE * cost)[:, :-1]
        rating[-np.diff(entry) <= _CLEARANCE * self._usual] = np.inf
        place, last = np.unravel_index(rating.argmin(), rating.shape)
        return places[place], float(entry[place, last : last + 2].mean())

    def _places(self, cluster: int, rows: int) -> Floats:
        """Draw places between the centre and its cluster's mean, and up to a radius from there."""
        count = int(np.clip(_MOST_PAIRS // rows, 1, _MOST_PLACES))
        rng, center = self._context.rng, self.centers[cluster]
        is_own = self._label == cluster
        x, weight = self._x[is_own], self._weight[is_own]
        mean = weight @ x / weight.sum() if len(x) else center
        radius = np.sqrt(row_norms(x - mean).mean() if len(x) > 1 else self._usual)
        offsets = rng.normal(size=(count, len(center))) * radius / np.sqrt(len(center))
        pull, reach = rng.random((2, count, 1))
        places = center + pull * (mean - center) + reach**2 * offsets
        return np.asarray(self._context.as_centers(places), self.centers.dtype)
