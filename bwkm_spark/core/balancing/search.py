"""The search for centres that suit the limits, on the driver's points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, largest_per_group, row_norms, sum_by
from bwkm_spark.core.balancing.bisection import bisected, thinned
from bwkm_spark.core.balancing.lloyd import STAGES_PER_STEP, Balanced, balanced_lloyd
from bwkm_spark.core.balancing.size_limits import SizeLimits
from bwkm_spark.core.kmeans import Context, greedy_trials, kmeans_plus_plus, search
from bwkm_spark.core.rows import DensePoints

# Many starts are tried on at least so many representatives, which makes each one quick.
_REPRESENTATIVES = 2048
# With many centres, each gets so many representatives.
_PER_CENTER = 32
# The best few starts go on with so many points for each representative.
_ROWS_EACH = 12
# More centres have more local optima, so each earns this many starts.
_STARTS_PER_CENTER = 3
# There are at most so many starts, for each nInit.
_MOST_STARTS = 64
# The search ends sooner once this share of them, in a row, are children that find nothing cheaper.
_PATIENCE = 0.25
# So many different optima are kept as parents.
_POPULATION = 6
# At most so many of them are refined on the points.
_FINALISTS = 5
# Two clusterings are one optimum if this share of the weight agrees.
_ALIKE = 0.93
# Lloyd on the representatives stops at this gain, which is enough to rank the starts.
_ROUGH_TOL = 5e-4
# It also stops after so many steps.
_ROUGH_STEPS = 30
# Each phase may take this much work, where a distance counts for three times its features and 16.
_PHASE_WORK = 2.2e9
# A phase gets so many steps however dear they are, since fewer leave the centres far off.
_LEAST_STEPS = 8
# It gets no more than these however cheap they are.
_MOST_STEPS = 200
# A start can also be the best so far, with this many neighbouring clusters cut anew.
_NEIGHBOURS = 3, 8


def search_balanced(
    points: DensePoints,
    start: Floats,
    limits: SizeLimits,
    context: Context,
    tol: float,
    effort: int,
) -> Balanced:
    """Refine these centres within the limits. With an `effort` of 1 or more, try others too."""
    k = len(start)
    wanted = max(_REPRESENTATIVES, _PER_CENTER * k)
    # Here a row that overfills a cluster weighs what it counts for, so that it can be pooled.
    some = thinned(replace(points, weight=limits.counted(points.weight)), _ROWS_EACH * wanted)
    pooled, found = replace(limits, heaviest=np.inf), [Balanced.start(start)]
    if effort:
        coarse = bisected(some, wanted, context.rng, steps=1) if len(some) > 2 * wanted else some
        found = _finalists(coarse, start, pooled, context, effort)
    steps, own_tol = _affordable_steps(some, k), tol * len(points) / len(some)
    found = [balanced_lloyd(some, each, pooled, context, own_tol, steps) for each in found]
    best = min(found, key=lambda each: each.cost)
    if len(some) == len(points) and limits.heaviest == np.inf:
        return best
    return balanced_lloyd(points, best, limits, context, tol, _affordable_steps(points, k))


def _work(points: DensePoints, k: int) -> int:
    return len(points) * k * (3 * int(points.x.shape[1]) + 16)


def _affordable_steps(points: DensePoints, k: int) -> int:
    return int(np.clip(_PHASE_WORK / _work(points, k), _LEAST_STEPS, _MOST_STEPS))


def _finalists(
    points: DensePoints, first: Floats, limits: SizeLimits, context: Context, effort: int
) -> list[Balanced]:
    """Run Lloyd from many starts: first from unrelated ones, and then from children of the best."""
    k, rng = len(first), context.rng
    affordable = _PHASE_WORK / (_ROUGH_STEPS * _work(points, k))
    starts = effort * int(np.clip(affordable, 2, min(_STARTS_PER_CENTER * k, _MOST_STARTS)))
    founders = _founders(points, first, context, max(starts // 4, 2))
    found: list[Balanced] = []
    stages, failures = starts * _ROUGH_STEPS * STAGES_PER_STEP // 2, 0
    for attempt in range(starts):
        if (centers := next(founders, None)) is not None:
            start = Balanced.start(centers)
        elif attempt % 3 and len(found) > 1:
            mother, father = rng.choice(len(found), 2, replace=False)
            start = _crossed(found[mother], found[father], rng)
        else:
            start = _changed(found[int(rng.integers(min(3, len(found))))], points, context)
        if len(start.centers) == k:
            child = balanced_lloyd(points, start, limits, context, _ROUGH_TOL, _ROUGH_STEPS)
            has_failed = centers is None and child.cost > (1 - _ROUGH_TOL) * found[0].cost
            found, failures = _survivors([*found, child], points), failures + 1 if has_failed else 0
            stages -= child.stages
        if context.spent() or stages < 0 or failures > _PATIENCE * starts:
            break
    return found[: int(np.clip(affordable * _FINALISTS / _MOST_STARTS, 1, _FINALISTS))]


def _founders(points: DensePoints, first: Floats, context: Context, count: int) -> Iterator[Floats]:
    """Yield the given centres, then in turns those of equal parts and plain optima."""
    k = len(first)
    yield first
    for i in range(1, count):
        if i % 3 == 1:
            yield _cut(points, k, context, steps=3 if i == 1 else 1)
        else:
            seeds = kmeans_plus_plus(points, k, context, greedy_trials(k))
            yield search(points, seeds, context, patience=1).centers


def _survivors(found: list[Balanced], points: DensePoints) -> list[Balanced]:
    """Keep the cheapest few, but only one of those that cluster the points almost alike."""
    kept: list[Balanced] = []
    for each in sorted(found, key=lambda each: each.cost):
        if len(kept) < _POPULATION and all(_overlap(each, own, points) < _ALIKE for own in kept):
            kept.append(each)
    return kept


def _overlap(one: Balanced, other: Balanced, points: DensePoints) -> float:
    """Compute the share of the weight on which two clusterings agree."""
    k = len(one.centers)
    pairs, pair = np.unique(one.label * k + other.label, return_inverse=True)
    shared = sum_by(pair, points.weight)
    return float(shared[largest_per_group(pairs // k, shared)].sum() / shared.sum())


def _crossed(mother: Balanced, father: Balanced, rng: np.random.Generator) -> Balanced:
    """Take one parent's centres on one side of a plane, and the other's on the other side."""
    k = len(mother.centers)
    direction = np.subtract(*mother.centers[rng.choice(k, 2, replace=False)])
    own, other = (
        np.argsort((each.centers - mother.centers[0]) @ direction) for each in (mother, father)
    )
    cut = int(rng.integers(k // 4, k - k // 4))

    def joined(hers: Floats, his: Floats) -> Floats:
        return np.concatenate([hers[own[:cut]], his[other[cut:]]])

    centers, scales = joined(mother.centers, father.centers), joined(mother.scales, father.scales)
    penalties = joined(mother.penalties, father.penalties)
    return replace(mother, centers=centers, penalties=penalties, scales=scales)


def _cut(points: DensePoints, k: int, context: Context, steps: int) -> Floats:
    """Place k centres on parts of equal weight. It gives fewer if there are fewer points."""
    centers = context.as_centers(bisected(points, k, context.rng, steps).x)
    return kmeans_plus_plus(points, k, context, start=centers)


def _changed(best: Balanced, points: DensePoints, context: Context) -> Balanced:
    """Cut a few neighbouring clusters anew."""
    rng, centers, penalties = context.rng, best.centers.copy(), best.penalties.copy()
    apart = row_norms(centers - centers[rng.integers(len(centers))])
    ids = np.argsort(apart, kind="stable")[: rng.integers(*_NEIGHBOURS)]
    if len(own := points.where(np.isin(best.label, ids))):
        fresh = _cut(own, len(ids), context, steps=int(rng.integers(2)))
        centers[ids[: len(fresh)]], penalties[ids] = fresh, np.median(penalties[ids])
    return replace(best, centers=centers, penalties=penalties)
