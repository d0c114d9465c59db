"""A search by many sets of centres at once, which pool what each has got right.

Exchanging a few centres cannot leave an optimum that differs from a better one in many places.
Here a child takes all the centres of two parents, and merges those that cost least to merge, as
in Fränti's genetic algorithm (Pattern Recognition Letters 21, 2000). All sets step in one matrix
product. Its distances are rough, so the results are only starts for `lloyd`.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from bwkm_spark.core.arrays import Floats, ratio, row_norms
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import product_error
from bwkm_spark.core.kmeans.seeding import KMeansPlusPlus, PairDistances, draw
from bwkm_spark.core.matrix import Records
from bwkm_spark.core.rows import DensePoints

# The population, which steps in one product.
_SETS = 16
# Breeding ends after so many generations at the latest.
_GENERATIONS = 12
# A child takes so many of Lloyd's steps before it is judged.
_STEPS = 4
# As those are few, all but the last go past the means by this factor.
_OVERSHOOT = 1.8
# A child also gets this many centres on costly points, which neither parent may have tried.
_MUTATIONS = 2
# Sets whose costs differ by less than this share count as one.
_ALIKE = 1e-3
# Breeding ends when so many generations have not gained that much.
_PATIENCE = 4
# It also ends when this share of the children reach the best optimum.
_AGREED = 0.75


@dataclass(frozen=True)
class _Sets(Records):
    centers: Floats  # (sets, k, d)
    mass: Floats  # (sets, k)
    cost: Floats  # (sets,)
    squared: Floats  # (sets, n) from each point to its centre, before that moved to its mean


class _CenteredPoints:
    """The points, relative to their median."""

    def __init__(self, points: DensePoints, context: Context) -> None:
        self.origin, self.context = np.median(points.x, axis=0), context
        self.x, self.weight = points.x - self.origin, points.weight / points.weight.sum()
        self.norms, self.lifted = row_norms(self.x), np.c_[self.x, np.ones(len(points))]

    def step(self, centers: Floats) -> _Sets:
        """Take one Lloyd step in every set."""
        (sets, k, d), n = centers.shape, len(self.x)
        norms = np.einsum("skd,skd->sk", centers, centers)
        factors = np.concatenate([-2 * centers, norms[..., None]], axis=2).transpose(0, 2, 1)
        squared, sums, every = np.empty((sets, n)), np.empty((sets, k, d + 1)), np.arange(n) * k
        for i in range(sets):
            scores = self.lifted @ factors[i]
            cell = every + scores.argmin(axis=1)
            squared[i] = scores.take(cell)
            scores.fill(0)
            scores.put(cell, self.weight)
            sums[i] = scores.T @ self.lifted
        self.context.distances += sets * n * k
        squared, mass = np.maximum(squared + self.norms, 0), sums[..., -1:]
        means = np.where(mass > 0, ratio(sums[..., :-1], mass), centers)
        moved = self._projected(means) if self.context.spherical else means
        gain = (mass * ((means - centers) ** 2 - (means - moved) ** 2)).sum(axis=(1, 2))
        return _Sets(moved, mass[..., 0], squared @ self.weight - gain, squared)

    def _projected(self, means: Floats) -> Floats:
        rows = self.context.as_centers((means + self.origin).reshape(-1, len(self.origin)))
        return rows.reshape(means.shape) - self.origin

    def can_tell_apart(self, sets: _Sets) -> bool:
        """Whether the products' rounding is small beside differences in cost that count."""
        noise = product_error(len(self.origin), np.float64) * (self.norms @ self.weight)
        return bool(noise < _ALIKE * sets.cost.min())

    def settled(self, centers: Floats) -> _Sets:
        for _ in range(_STEPS - 1):
            centers = centers + _OVERSHOOT * (self.step(centers).centers - centers)
        return self.step(centers)

    def costly(self, squared: Floats, size: int) -> Floats:
        """Draw points for each set, in proportion to what they cost it."""
        drawn = [draw(own * self.weight, size, self.context.rng) for own in squared]
        return self.x.take(np.array(drawn), axis=0)


def breed(points: DensePoints, start: Floats, context: Context, finalists: int) -> list[Floats]:
    """Breed good sets of as many centres as `start`, which is one of the first parents.

    There are none if the points are too few, or lie too far apart for its arithmetic.
    """
    centered, k, rng = _CenteredPoints(points, context), len(start), context.rng
    seeding = KMeansPlusPlus(PairDistances(points.x, centered.x), points.weight, context)
    seeds = centered.x[np.transpose([rows for rows, _ in islice(seeding.seeds(sets=_SETS), k)])]
    if seeds.shape[1] < k:
        return []
    seeds[0] = start - centered.origin
    sets, idle = _fittest(centered.settled(seeds)), 0
    for _ in range(_GENERATIONS):
        if idle == _PATIENCE or context.spent() or not centered.can_tell_apart(sets):
            break
        one, other = (sets[rng.permutation(_SETS) % len(sets)] for _ in range(2))
        mutations = centered.costly(one.squared, _MUTATIONS)
        pooled = centered.step(np.concatenate([one.centers, other.centers, mutations], axis=1))
        best, children = sets.cost[0], centered.settled(_merged(pooled, k, context))
        sets = _fittest(_Sets.concat([sets, children]))
        idle = 0 if sets.cost[0] < best * (1 - _ALIKE) else idle + 1
        if (children.cost <= sets.cost[0] * (1 + _ALIKE)).mean() >= _AGREED:
            break
    if not centered.can_tell_apart(sets):
        return []
    return [context.as_centers(centers + centered.origin) for centers in sets.centers[:finalists]]


def _fittest(sets: _Sets) -> _Sets:
    """Keep the cheapest sets, one of each optimum. Copies would soon crowd out all others."""
    kept: list[int] = []
    # The last bits of a cost must not choose between copies.
    rough = ratio(sets.cost, np.full_like(sets.cost, sets.cost.max())).astype(np.float32)
    for i in np.argsort(rough, kind="stable").tolist():
        if not kept or sets.cost[i] > sets.cost[kept[-1]] * (1 + _ALIKE):
            kept.append(i)
    return sets[np.array(kept[:_SETS])]


def _merged(sets: _Sets, k: int, context: Context) -> Floats:
    """Merge the pair of centres that adds least to the cost (Ward's rule), until k remain."""
    centers, mass = sets.centers.copy(), sets.mass.copy()
    (count, size, _), every = centers.shape, np.arange(len(centers))
    norms = np.einsum("skd,skd->sk", centers, centers)
    apart = norms[:, :, None] + norms[:, None] - 2 * centers @ centers.transpose(0, 2, 1)
    price = apart * ratio(mass[:, :, None] * mass[:, None], mass[:, :, None] + mass[:, None])
    price[:, range(size), range(size)] = np.inf
    gone = np.zeros((count, size), bool)
    for _ in range(size - k):
        a, b = np.divmod(price.reshape(count, -1).argmin(axis=1), size)
        both = mass[every, a] + mass[every, b]
        share = ratio(mass[every, b], both)[:, None]
        centers[every, a] += share * (centers[every, b] - centers[every, a])
        mass[every, a], gone[every, b] = both, True
        offsets = centers - centers[every, a, None]
        row = np.einsum("skd,skd->sk", offsets, offsets)
        row *= ratio(mass * both[:, None], mass + both[:, None])
        row[gone], row[every, a] = np.inf, np.inf
        price[every, a], price[every, :, a] = row, row
        price[every, b], price[every, :, b] = np.inf, np.inf
    context.distances += count * size * (2 * size - k)
    return centers[~gone].reshape(count, k, -1)
