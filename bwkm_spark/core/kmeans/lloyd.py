"""Weighted Lloyd's algorithm, with Hamerly's bounds."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.dense_index import DenseIndex
from bwkm_spark.core.kmeans.distance import Nearest, squared_to
from bwkm_spark.core.kmeans.seeding import costliest
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import DensePoints

# Lloyd's algorithm converges long before this, unless rounding makes it cycle.
MAX_STEPS = 1000
# More centres than this creep the same way for dozens of steps.
_MANY_CENTERS = 128
# Going past the mean by a factor under 2 still lowers the cost, and about halves those steps.
_OVERSHOOT = 1.8


@dataclass(frozen=True)
class Clustering:
    centers: Floats  # (k, d)
    label: Ints  # (n,) each point's nearest centre
    squared: Floats  # (n,) its squared distance to it
    cost: float
    initial_cost: float
    steps: int = 0


def lloyd(
    points: DensePoints, centers: Floats, context: Context, tol: float = 0.0, relocate: bool = True
) -> Clustering:
    """Step until no point changes cluster, or a step gains less than `tol` of the cost.

    With `relocate`, a centre left with no weight moves to the costliest point, unless the
    context keeps idle centres.
    """
    x, weight, k = points.x, points.weight, len(centers)

    def measure() -> Floats:
        context.distances += len(x)
        return squared_to(x, centers, label)

    bounds = DenseIndex(centers).search(x, context, "rough")
    label, squared = bounds.label, bounds.squared
    cost = initial_cost = float(weight @ squared)
    mass = sum_by(label, weight, k)
    means, fresh = _means(points, label, mass, centers), True
    overshoot = tol > 0 and k > _MANY_CENTERS
    for step in range(1, MAX_STEPS + 1):
        goal = centers + _OVERSHOOT * (means - centers) if overshoot else means
        target = context.as_centers(goal)
        if relocate and not context.keeps_idle and not mass.all():
            empty = np.flatnonzero(mass == 0)
            worst = costliest(weight * measure(), len(empty))
            target[empty[: len(worst)]] = context.as_centers(x[worst])
        shift = np.sqrt(row_norms(target - centers))
        centers = target
        moved, source = _reassign(x, centers, shift, bounds, context)
        gain = float(mass @ shift**2)
        refilled = not mass.all() and len(moved) > 0
        out_of_time = step == MAX_STEPS or context.spent()
        ending = out_of_time or not len(moved) or (gain < tol * cost and not refilled)
        if ending and ((fresh and not overshoot) or out_of_time):
            squared = measure()
            cost = float(weight @ squared)
            if out_of_time or not len(moved) or gain < tol * cost:
                break
        overshoot = overshoot and not ending  # the last step goes to the means themselves
        before, mass = mass, sum_by(label, weight, k)
        # Updates gather rounding error, and cancel when a cluster loses most of its weight.
        fresh = bool(ending or 4 * len(moved) > len(x) or (8 * mass <= before).any())
        if fresh:
            means = _means(points, label, mass, centers)
        else:
            sums_by = partial(rows_of(x[moved]).sums_by, weight=weight[moved], origins=means)
            pull = sums_by(label[moved]) - sums_by(source)
            means = means + pull / mass[:, None]
    return Clustering(centers, label, squared, cost, initial_cost, step)


def _reassign(
    x: Floats, centers: Floats, shift: Floats, bounds: Nearest, context: Context
) -> tuple[Ints, Ints]:
    """Update labels and bounds in place; return the points that moved and their old labels."""
    label, upper, lower = bounds.label, bounds.upper, bounds.lower
    if context.prune:
        # No other centre came closer by more than the largest shift among the others.
        drift = np.full(len(shift), shift.max())
        drift[shift.argmax()] = np.partition(np.append(shift, 0), -2)[-2]
        upper += shift.take(label)
        lower -= drift.take(label)
        suspects = np.flatnonzero(upper * (1 + 1e-12) >= lower)
        context.distances += len(centers)
    else:
        suspects = np.arange(len(x))
    old, index = label[suspects], DenseIndex(centers)
    for tile in tiles(len(suspects), x.shape[1] // 16 + 1):
        rows = suspects[tile]
        found = index.search(x.take(rows, axis=0), context, "rough")
        label[rows], upper[rows], lower[rows] = found.label, found.upper, found.lower
    changed = np.flatnonzero(label[suspects] != old)
    return suspects[changed], old[changed]


def _means(points: DensePoints, label: Ints, mass: Floats, centers: Floats) -> Floats:
    """Compute cluster means, relative to a member, so that a constant coordinate stays exact."""
    member = np.zeros(len(centers), np.int64)
    weighty = np.flatnonzero(points.weight)
    member[label[weighty]] = weighty
    origins = np.where(mass[:, None] > 0, points.x[member], centers)
    return origins + ratio(rows_of(points.x).sums_by(label, points.weight, origins), mass[:, None])
