"""The driver's picture of where the rows' weight lies.

The sample draws distinct rows with equal chances, so it may miss a row that fills a cluster alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Ints, sum_by
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.limits import BLOCK_BYTES
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import MOST_COUNTERS, SKETCH_DEPTH, HeavyRowsPass, SketchPass
from bwkm_spark.core.rows import DensePoints, Points

# A row is heavy at this many times the usual weight.
_HEAVY = 8
# The sample's total may be off by so many standard errors, by chance alone.
_NOISE = 4
# With so many counters for each cluster, a row that matters to one outweighs its counter.
_COUNTERS_PER_CLUSTER = 512
# Fewer counters would save no time.
_LEAST_COUNTERS = 1 << 13
# At most this share of the counters is marked.
_MOST_MARKED = 0.25
# Fewer are, so that only about so many light rows are fetched in vain.
_FALSE_ROWS = 20_000


@dataclass(frozen=True)
class WeightedSample:
    points: DensePoints  # their weights add up to that of all rows
    heavy: Ints  # the sorted hashes of the first points, which stand for themselves alone
    may_lack_heavy_rows: bool

    @classmethod
    def of(cls, data: Data, total: float, k: int) -> "WeightedSample":
        """Scale the sample up. If its weights are uneven or do not add up, find the heavy rows."""
        points, rate = data.sample.points.widened(), data.sample.rate
        if rate == 1:
            return cls(points, np.zeros(0, np.int64), False)
        weight = points.weight / total / rate
        is_off = abs(weight.sum() - 1) > _NOISE * np.sqrt(weight @ weight)
        if is_off or weight.max() > _HEAVY * weight.mean():
            return cls.with_heavy_rows(data, total, k)
        return cls(_scaled(points, total), np.zeros(0, np.int64), True)

    @classmethod
    def with_heavy_rows(cls, data: Data, total: float, k: int) -> "WeightedSample":
        """Find the heavy rows in two passes, and let the sample stand for the others."""
        sample = data.sample.points.widened()
        wanted = min(max(_COUNTERS_PER_CLUSTER * k, _LEAST_COUNTERS), MOST_COUNTERS)
        counters = 1 << (wanted - 1).bit_length()
        sketch = data.run(SketchPass(counters))
        weight = sum_by(sketch.key, sketch.weight, SKETCH_DEPTH * counters).reshape(
            SKETCH_DEPTH, counters
        )
        room = min(_FALSE_ROWS, BLOCK_BYTES // (32 * data.space.features))
        share = min(
            _MOST_MARKED, (room / data.snapshot.rows) ** (1 / SKETCH_DEPTH), room / counters
        )
        is_marked = weight > np.quantile(weight, 1 - share, axis=1, keepdims=True)
        found = data.run(HeavyRowsPass(counters, is_marked.ravel())).points()
        found = replace(found, weight=rounded(found.weight))
        heavy = found.where(found.weight > _HEAVY * np.median(sample.weight))
        light = sample.where(~np.isin(sample.hashes, heavy.hashes))
        light = _scaled(light, total - heavy.weight.sum())
        return cls(Points.concat([heavy, light.where(light.weight > 0)]), heavy.hashes, False)


def _scaled(points: DensePoints, total: float) -> DensePoints:
    return replace(points, weight=points.weight * (total / points.weight.sum()))
