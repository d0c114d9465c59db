"""First centres for weighted points."""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import nearest, squared_to
from bwkm_spark.core.rows import Points


def draw(odds: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw positions with replacement, in proportion to `odds`."""
    total = np.cumsum(odds)
    drawn: Ints = np.searchsorted(total, (1 - rng.random(size)) * total[-1])
    return drawn


def as_centers(x: Floats, context: Context) -> Floats:
    """Turn points into centres. On the sphere, the origin takes the first axis."""
    return context.project(x, np.tile(np.eye(1, x.shape[1]), (len(x), 1)))


def forgy(points: Points, k: int, context: Context) -> Floats:
    """Draw k different points, in proportion to their weights."""
    usable = np.flatnonzero(points.weight > 0)
    race = context.rng.exponential(size=len(usable)) / points.weight[usable]
    return as_centers(points.x[usable[np.argsort(race)[:k]]], context)


def greedy_trials(k: int) -> int:
    """The usual 2 + ln k, but fewer at large k, where seeding would take most of the time."""
    return 2 + int(math.log(min(k, 100))) if k <= 1000 else 3


def kmeans_plus_plus(
    points: Points, k: int, context: Context, trials: int = 1, start: Floats | None = None
) -> Floats:
    """Run weighted K-means++, adding to `start` if given. Each step keeps the best of `trials`.

    It returns fewer than k centres when every point with weight already is one.
    """
    x, weight = points.x, points.weight
    if start is None:
        start = as_centers(x[draw(weight, 1, context.rng)], context)
    if len(start) >= k:
        return start
    squared = squared_to(x, start, nearest(x, start).label)
    context.distances += len(x) * len(start)
    shifted = x - start[0]
    norms = row_norms(shifted)
    chosen: list[int] = []
    while len(start) + len(chosen) < k and (odds := weight * squared).any():
        candidates = draw(odds, trials, context.rng)
        options = (-2 * shifted[candidates]) @ shifted.T
        options += norms
        options += norms[candidates, None]
        # The product cancels for pairs that are close compared with their distance from 0.
        which, close = np.divmod(np.flatnonzero(options <= 1e-6 * norms), len(x))
        options[which, close] = squared_to(x[close], x, candidates[which])
        np.minimum(options, squared, out=options)
        best = int((options @ weight).argmin())
        chosen.append(int(candidates[best]))
        squared = options[best]
        context.distances += options.size
    return np.concatenate([start, as_centers(x[chosen], context)])


def given_centers(points: Points, centers: Floats, context: Context) -> Floats:
    """The user's centres, with each repeat replaced by a fresh seed."""
    first = np.sort(np.unique(centers + 0.0, axis=0, return_index=True)[1])
    fresh = kmeans_plus_plus(points, len(centers), context, start=centers[first])[len(first) :]
    centers = centers.copy()
    centers[np.setdiff1d(np.arange(len(centers)), first)[: len(fresh)]] = fresh
    return centers
