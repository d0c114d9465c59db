"""Correct the sample with a pass's exact statistics, and find what the sample had missed."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, tiles
from bwkm_spark.core.blocks import Blocks, summarize
from bwkm_spark.core.context import Context
from bwkm_spark.core.points import Points
from bwkm_spark.core.run import Run
from bwkm_spark.core.scan import Plan, label_of, shell_of
from bwkm_spark.core.search import utilities

# A part may cost this many sampled rows more than predicted, by chance alone.
_NOISE_ROWS = 32


@dataclass(frozen=True)
class Calibration:
    points: Points  # their weight and mean are exact in every part
    unresolved: Ints  # positions of the parts that might hide a cluster
    surprising: bool  # the sample misjudged the data, so that a new search may pay


def calibrate(run: Run, plan: Plan, parts: Blocks) -> Calibration:
    """A part is unresolved when it holds more deviation than the sample explains, and that
    excess is worth more than the least useful centre."""
    sample, centers = run.sample, plan.centers
    if run.complete or centers is None:
        return Calibration(sample, np.zeros(0, np.int64), False)
    key, distances = plan.keys(sample.x)
    run.context.distances += distances
    part = np.minimum(np.searchsorted(parts.key, key), len(parts) - 1)
    known = (parts.key[part] == key) & (parts.weight[part] > 0)
    sample, part = sample.where(known), part[known]
    seen = summarize(sample, part)

    center = centers[label_of(parts.key)]
    cost = parts.cost_at(center)
    extra_cost, extra_deviation = cost.copy(), parts.deviation
    extra_cost[seen.key] -= 2 * seen.cost_at(center[seen.key]) / run.sample_rate
    extra_deviation[seen.key] -= 2 * seen.deviation / run.sample_rate
    noise = _NOISE_ROWS * cost.sum() / len(run.sample)
    worth = max(noise, _least_utility(parts, centers, run.context))
    unresolved = np.flatnonzero(extra_deviation > worth)

    weight = run.sample.weight / run.sample.weight.max()
    uneven = 4 * weight.sum() ** 2 < len(weight) * (weight @ weight)
    far_cost = extra_cost[shell_of(parts.key) > 0].sum()
    heavy = parts.weight.copy()
    heavy[seen.key] -= 4 * seen.weight / run.sample_rate
    surprising = (
        uneven
        or max(extra_cost.max(), far_cost) > min(worth, 4 * noise)
        or heavy.max() > 4 * _NOISE_ROWS * parts.weight.sum() / len(weight)
    )
    return Calibration(_match(sample, part, seen, parts), unresolved, bool(surprising))


def _least_utility(parts: Blocks, centers: Floats, context: Context) -> float:
    if len(centers) == 1:
        return np.inf
    return float(utilities(parts.representatives(), centers, context).min())


def _match(sample: Points, part: Ints, seen: Blocks, parts: Blocks) -> Points:
    """Scale each part's sampled rows to its weight, shift them to its mean, and draw them in
    if they spread more than it does. A part with no sampled row stands as its own mean."""
    exact = parts[seen.key]
    gain = exact.weight / seen.weight
    shrink = np.sqrt(np.minimum(ratio(exact.deviation, gain * seen.deviation), 1))
    unseen = parts[np.setdiff1d(np.flatnonzero(parts.weight > 0), seen.key)].representatives()
    block = np.searchsorted(seen.key, part)
    x = np.concatenate([sample.x, unseen.x])
    for tile in tiles(len(sample), x.shape[1]):
        at = block[tile]
        within = ((x[tile] - seen.low[at]) - seen.offset[at]) * shrink[at, None]
        x[tile] = exact.low[at] + (exact.offset[at] + within)
    return Points(
        x,
        np.concatenate([sample.weight * gain[block], unseen.weight]),
        np.concatenate([sample.count, unseen.count]),
    )
