"""K-means for few points, by many starts that step together in one product.

On a hundred points, a step of one start would be nearly all overhead.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.kmeans.distance import product_error

# So many starts are made, or fewer where they would take more than this many scores.
_STARTS = 64
_SCORES = 160_000
_LEAST_STARTS = 16
# The sets take so many steps, after each of which stages the costlier two thirds are dropped.
_STAGES = 3, 4, 6
# The best set then has one centre exchanged in many ways, while that gains this share of the cost.
_MIN_GAIN = 1e-3
# Costs must be known to this share, to rank the sets.
_RESOLUTION = 1e-3
# Lloyd's algorithm converges long before this, unless rounding makes it cycle.
_MAX_STEPS = 100


def restarts(
    x: Floats, weight: Floats, k: int, rng: np.random.Generator, spherical: bool, searches: int
) -> Floats | None:
    """Find k good centres for more than k distinct points, to be finished in exact arithmetic.

    There are none if the points lie too far apart for its products.
    """
    origin = np.partition(x, len(x) // 2, axis=0)[len(x) // 2]
    size = np.abs(x - origin).max()
    starts = searches * int(np.clip(_SCORES // (k * len(x)), _LEAST_STARTS, _STARTS))
    for kind in (np.float32, np.float64):
        sphere = (origin / size).astype(kind) if spherical else None
        points = _Points.of((x - origin) / size, weight / weight.sum(), kind, sphere, 1 / size)
        centers, cost = points.search(k, starts, rng)
        if product_error(x.shape[1], kind) * points.total < _RESOLUTION * cost:
            return np.asarray(origin + size * centers.astype(np.float64))
    return None


@dataclass(frozen=True)
class _Points:
    """The points, moved near to 0 and scaled. A set of centres is (k, d), and sets are stacked."""

    x: Floats  # (n, d)
    weight: Floats  # (n,) adding up to 1
    norms: Floats
    lifted: Floats  # (d + 1, n) -2 x and 1, whose product with c and |c|^2 is a score
    weighted: Floats  # (n, d + 1) weight x and weight
    total: float  # the cost of a centre at 0
    origin: Floats | None  # that they were moved by, if centres lie on a sphere
    radius: float  # of that sphere

    @classmethod
    def of(
        cls, x: Floats, weight: Floats, kind: Any, origin: Floats | None, radius: float
    ) -> "_Points":
        x, weight, ones = x.astype(kind), weight.astype(kind), np.ones((len(x), 1), kind)
        norms, lifted = row_norms(x), np.ascontiguousarray(np.hstack([-2 * x, ones]).T)
        weighted = np.hstack([x, ones]) * weight[:, None]
        return cls(x, weight, norms, lifted, weighted, float(norms @ weight), origin, radius)

    def search(self, k: int, starts: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Find the best of so many starts, and exchange its centres while that pays."""
        (best, cost), has_gained = self._best_of(self._seeds(k, starts, rng)), True
        while has_gained and cost > 0:
            sets, squared = np.repeat(best[None], starts, axis=0), self._squared(best).min(axis=0)
            odds = (costs := squared * self.weight).cumsum()
            drawn = odds.searchsorted(rng.random(starts, odds.dtype) * odds[-1])
            drawn[:k] = costs.argmax()  # a far point may deserve a centre, and is seldom drawn
            sets[np.arange(starts), np.arange(starts) % k] = self.x[drawn]
            other, its_cost = self._best_of(sets)
            has_gained = its_cost < (1 - _MIN_GAIN) * cost
            best, cost = (other, its_cost) if its_cost < cost else (best, cost)
        return best, cost

    def _scores(self, centers: Floats) -> Floats:
        """Compute (m, n) squared distances, less the points' norms."""
        return np.concatenate([centers, row_norms(centers)[:, None]], axis=1) @ self.lifted

    def _squared(self, centers: Floats) -> Floats:
        squared = self._scores(centers)
        squared += self.norms
        return np.maximum(squared, 0, out=squared)

    def _seeds(self, k: int, starts: int, rng: np.random.Generator) -> Floats:
        """Seed each set by K-means++."""
        sets = np.empty((starts, k, self.x.shape[1]), self.x.dtype)
        squared = np.ones((1, len(self.x)), self.x.dtype)  # the first seeds go by weight alone
        for i, shares in enumerate(rng.random((k, starts, 1), self.x.dtype)):
            odds = (squared * self.weight).cumsum(axis=1)
            sets[:, i] = self.x[(odds >= shares * odds[:, -1:]).argmax(axis=1)]
            if i < k - 1:
                own = self._squared(sets[:, i])
                squared = np.minimum(squared, own) if i else own
        return sets

    def _best_of(self, sets: Floats) -> tuple[Floats, float]:
        """Step the sets, drop the costlier ones stage by stage, and let the last converge."""
        for steps in _STAGES:
            for _ in range(steps):
                sets, costs = self._step(sets)
            kept = costs.argsort(kind="stable")[: -(-len(sets) // 3)]
            sets, costs = sets[kept], costs[kept]
        for _ in range(_MAX_STEPS):
            before, (sets, costs) = costs, self._step(sets)
            if (costs >= before * (1 - _MIN_GAIN / 20)).all():
                break
        return sets[costs.argmin()], float(costs.min())

    def _step(self, sets: Floats) -> tuple[Floats, Floats]:
        """Take one of Lloyd's steps in each set, and give the costs from before it."""
        centers = sets.reshape(-1, sets.shape[2])
        scores = self._scores(centers).reshape(*sets.shape[:2], -1)
        least = scores.min(axis=1, keepdims=True)
        sums = np.equal(scores, least, out=scores).reshape(len(centers), -1) @ self.weighted
        mass = sums[:, -1:]
        means = np.divide(sums[:, :-1], mass, out=centers.copy(), where=mass > 0)
        if self.origin is not None:
            means += self.origin
            means *= self.radius / np.sqrt(np.maximum(row_norms(means), 1e-30))[:, None]
            means -= self.origin
        return means.reshape(sets.shape), least[:, 0] @ self.weight + self.total
