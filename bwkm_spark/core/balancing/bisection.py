"""Cutting points into parts of equal weight."""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, stable_order, sum_by
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import DensePoints, Points


def bisected(points: DensePoints, parts: int, rng: np.random.Generator, steps: int) -> DensePoints:
    """Cut the points in two again and again, and give the means of the parts that have any.

    Each cut is across a random direction, which `steps` of the power method turn to the widest.
    """
    group, count = np.zeros(len(points), np.int64), np.array([parts])
    while count.max() > 1:
        means = _means(points, group, len(count))
        offsets = points.x - means.x.take(group, axis=0)
        direction: Floats = rng.normal(size=means.x.shape)
        for _ in range(steps):
            pull = points.weight * _along(offsets, direction, group)
            direction = rows_of(offsets).sums_by(group, pull, np.zeros_like(direction))
            direction = rows_of(direction).divided(rows_of(direction).peaks())
        order = np.argsort(_along(offsets, direction, group), kind="stable")
        order = order[stable_order(group[order])]
        before = np.empty(len(points))
        before[order] = np.cumsum(points.weight[order]) - points.weight[order] / 2
        cut = np.cumsum(means.weight) - means.weight * (1 - count // 2 / count)
        halves = np.column_stack([count // 2, count - count // 2]).ravel()
        is_second = (before > cut[group]) | (count[group] == 1)
        group, count = (np.cumsum(halves > 0) - 1)[2 * group + is_second], halves[halves > 0]
    means = _means(points, group, parts)
    return means.where(means.weight > 0)


def thinned(points: DensePoints, rows: int) -> DensePoints:
    """Draw about so many of some points that are in random order, in proportion to their weight."""
    if len(points) <= rows:
        return points
    total = np.cumsum(points.weight)
    unit = total[-1] / rows
    draws = np.diff(np.floor(np.r_[0, total] / unit + 0.5))
    return Points(points.x, draws * unit, points.count).where(draws > 0)


def _along(offsets: Floats, direction: Floats, group: Ints) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", offsets, direction.take(group, axis=0)))


def _means(points: DensePoints, group: Ints, groups: int) -> DensePoints:
    weight, origins = sum_by(group, points.weight, groups), np.tile(points.x[0], (groups, 1))
    sums = rows_of(points.x).sums_by(group, points.weight, origins)
    return Points.of(origins + ratio(sums, weight[:, None]), weight)
