"""New centres for weighted points: by K-means++, at random, or on the costliest points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.sparse_index import index_of
from bwkm_spark.core.matrix import M, rows_of, stacked
from bwkm_spark.core.rows import DensePoints, Points, repeated_rows

# Among noisy groups, one that has no centre is drawn surely only by this power of squared distance.
_FAR_POWER = 4
# The product cancels for pairs whose squared distance is under this share of a squared length.
_CANCELLED = {"float64": 1e-6, "float32": 1e-3}
# Only so many multiply-adds go into finding the costliest points, which are in random order.
_MOST_WORK = 2e10


def draw(odds: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw positions with replacement, in proportion to `odds`."""
    total = odds.cumsum()
    return np.asarray(total.searchsorted((1 - rng.random(size)) * total[-1]))


def forgy_rows(weight: Floats, k: int, rng: np.random.Generator) -> Ints:
    """Draw k different positions, in proportion to their weights."""
    usable = np.flatnonzero(weight > 0)
    race = rng.exponential(size=len(usable)) / weight[usable]
    return usable[np.argsort(race)[:k]]


def forgy(points: DensePoints, k: int, context: Context) -> Floats:
    """Draw k different points as centres, in proportion to their weights."""
    return context.as_centers(points.x[forgy_rows(points.weight, k, context.rng)])


@dataclass(frozen=True)
class KMeansPlusPlus:
    """Greedy weighted K-means++, on rows of any form."""

    squared_from: Callable[[Ints], Floats]  # (m, n) from the rows at m positions to all rows
    weight: Floats  # (n,)
    context: Context
    trials: int = 1  # each seed is the best of so many drawn rows
    at_once: int = 1  # the trials of so many seeds are drawn together, and share a product
    tries_far: bool = False  # each seed has one more trial, among the furthest rows

    def seeds(self, squared: Floats | None = None, sets: int = 1) -> Iterator[tuple[Ints, Floats]]:
        """Add a seed to each of several sets at a time, until one has every row.

        `squared` is (sets, n), from each row to the set's nearest centre so far, if there are any.
        Yields the seeds' positions, and what `squared` has become.
        """
        every, context = np.arange(sets), self.context
        if squared is None:
            first = draw(self.weight, sets, context.rng)
            squared = self.squared_from(first)
            context.distances += squared.size
            yield first, squared
        while (odds := self.weight * squared).any(axis=1).all():
            drawn = self._drawn(odds, self.trials)
            if self.tries_far:
                steep = self.weight * (squared / squared.max()) ** _FAR_POWER
                drawn = np.dstack([drawn, self._drawn(steep, 1)])
            options = self.squared_from(drawn.ravel()).reshape(*drawn.shape, -1)
            context.distances += options.size
            for rows, after in zip(drawn, options, strict=True):
                best = (np.minimum(after, squared[:, None], out=after) @ self.weight).argmin(axis=1)
                chosen = rows[every, best]
                if squared[every, chosen].all():
                    squared = after[every, best]
                    yield chosen, squared

    def _drawn(self, odds: Floats, trials: int) -> Ints:
        """Draw (at_once, sets, trials) positions."""
        drawn = np.array([draw(own, self.at_once * trials, self.context.rng) for own in odds])
        return drawn.reshape(len(odds), self.at_once, trials).swapaxes(0, 1)


class PairDistances:
    """Squared distances among dense rows, by a product of `shifted`: the rows, moved near to 0."""

    def __init__(self, x: Floats, shifted: Floats, most_are_tried: bool = False) -> None:
        self._x, self._shifted, self._norms = x, shifted, row_norms(shifted)
        self._cancelled = _CANCELLED[shifted.dtype.name] * self._norms
        self._gram = shifted @ shifted.T if most_are_tried else None

    def __call__(self, rows: Ints) -> Floats:
        products = self._shifted[rows] @ self._shifted.T if self._gram is None else self._gram[rows]
        products *= -2
        products += self._norms + self._norms[rows, None]
        which, close = np.divmod(np.flatnonzero(products <= self._cancelled), len(self._x))
        products[which, close] = row_norms(self._x[close] - self._x[rows[which]])
        return products


def greedy_trials(k: int) -> int:
    """The usual 2 + ln k, but fewer at large k, where seeding would take most of the time."""
    return 2 + int(math.log(min(k, 100))) if k <= 1000 else 3


def kmeans_plus_plus(
    points: DensePoints, k: int, context: Context, trials: int = 1, start: Floats | None = None
) -> Floats:
    """Seed k centres by K-means++, adding to `start` if given.

    It returns fewer when every point with weight already is one.
    """
    x = points.x
    if start is None:
        start = context.as_centers(x[draw(points.weight, 1, context.rng)])
    if len(start) >= k:
        return start
    seeding = KMeansPlusPlus(PairDistances(x, x - start[0]), points.weight, context, trials)
    seeds = seeding.seeds(index_of(start).search(x, context).squared[None])
    chosen = [rows[0] for rows, _ in islice(seeds, k - len(start))]
    return np.concatenate([start, context.as_centers(x[chosen])])


def given_centers(points: DensePoints, centers: Floats, context: Context) -> Floats:
    """The user's centres, with each repeat replaced by a fresh seed."""
    centers, is_repeat = centers.copy(), repeated_rows(centers)
    first = centers[~is_repeat]
    fresh = kmeans_plus_plus(points, len(centers), context, start=first)[len(first) :]
    centers[np.flatnonzero(is_repeat)[: len(fresh)]] = fresh
    return centers


def costliest(cost: Floats, count: int) -> Ints:
    """Find the positions of up to `count` costs above 0, the highest first."""
    return np.argsort(-cost, kind="stable")[: min(count, np.count_nonzero(cost))]


def spare_centers(centers: M, points: Points[M], count: int, context: Context) -> M:
    """Pick up to `count` more centres: the costliest points that are none of these."""
    if count <= 0:
        return centers[:0]
    affordable = max(int(_MOST_WORK / (len(centers) * rows_of(points.x).row_values)), count)
    some = points[: affordable + len(centers)]
    spare = rows_of(centers).same_form(context.as_centers(some.x))
    new = np.flatnonzero(~repeated_rows(stacked([centers, spare]))[len(centers) :])[:affordable]
    found = index_of(centers, spherical=context.spherical).search(spare[new], context)
    return spare[new[costliest(some.weight[new] * found.squared, count)]]
