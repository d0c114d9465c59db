"""Correct the sample with a pass's exact statistics, and find what the sample had missed."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, tiles
from bwkm_spark.core.blocks import Blocks, summarize
from bwkm_spark.core.kmeans import Context, utilities
from bwkm_spark.core.passes import ByPart, Sample, label_of, shell_of
from bwkm_spark.core.rows import DensePoints, Points

# A part may cost this many sampled rows more than predicted, by chance alone.
_NOISE_ROWS = 32
# The sample explains a part's cost and deviation up to this factor.
_EXPLAINED = 2
# A figure this many times its due is a surprise: weight, noise, or rows per effective row.
_SURPRISE = 4


@dataclass(frozen=True)
class Calibration:
    points: DensePoints  # their weight and mean are exact in every part
    unresolved: Ints  # positions of the parts that might hide a cluster
    surprising: bool  # the sample misjudged the data, so that a new search may pay

    @property
    def has_unresolved(self) -> bool:
        return len(self.unresolved) > 0


def calibrate(sample: Sample, plan: ByPart, parts: Blocks, context: Context) -> Calibration:
    """Match the sample to a pass's exact statistics, and find the unresolved parts.

    A part is unresolved when it holds more deviation than the sample explains, and that excess is
    more than the least useful centre gains.
    """
    if sample.complete:
        return Calibration(sample.points, np.zeros(0, np.int64), False)
    key, distances = plan.keys(sample.points.x)
    context.distances += distances
    part = np.minimum(np.searchsorted(parts.key, key), len(parts) - 1)
    known = (parts.key[part] == key) & (parts.weight[part] > 0)
    points, part = sample.points.where(known), part[known]
    seen = summarize(points, part)

    center = plan.centers[label_of(parts.key)]
    cost = parts.cost_at(center)
    extra_cost, extra_sse = cost.copy(), parts.sse
    extra_cost[seen.key] -= _EXPLAINED * seen.cost_at(center[seen.key]) / sample.rate
    extra_sse[seen.key] -= _EXPLAINED * seen.sse / sample.rate
    noise = _NOISE_ROWS * cost.sum() / len(sample.points)
    notable = max(noise, _least_utility(parts, plan.centers, context))
    unresolved = np.flatnonzero(extra_sse > notable)

    weight = sample.points.weight / sample.points.weight.max()
    uneven = _SURPRISE * weight.sum() ** 2 < len(weight) * (weight @ weight)
    far_cost = extra_cost[shell_of(parts.key) > 0].sum()
    heavy = parts.weight.copy()
    heavy[seen.key] -= _SURPRISE * seen.weight / sample.rate
    surprising = (
        uneven
        or max(extra_cost.max(), far_cost) > min(notable, _SURPRISE * noise)
        or heavy.max() > _SURPRISE * _NOISE_ROWS * parts.weight.sum() / len(weight)
    )
    return Calibration(_match(points, part, seen, parts), unresolved, bool(surprising))


def _least_utility(parts: Blocks, centers: Floats, context: Context) -> float:
    if len(centers) == 1:
        return np.inf
    return float(utilities(parts.representatives(), centers, context).min())


def _match(sample: DensePoints, part: Ints, seen: Blocks, parts: Blocks) -> DensePoints:
    """Scale each part's sampled rows to its weight, shift them to its mean, and draw them in
    if they spread more than it does. A part with no sampled row stands as its own mean."""
    exact = parts[seen.key]
    gain = exact.weight / seen.weight
    shrink = np.sqrt(np.minimum(ratio(exact.sse, gain * seen.sse), 1))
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
