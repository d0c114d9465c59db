"""Measuring centres and penalties on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, sum_by
from bwkm_spark.core.balancing import MOST_LISTED, NEAR, Balanced, Shortlists, SizeLimits, rankings
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.kmeans import Context, PenalizedIndex
from bwkm_spark.core.limits import BLOCK_BYTES
from bwkm_spark.core.passes import Band, BandPass, MemorySource
from bwkm_spark.core.routes.balanced.weights import WeightedSample

# The band has about so many rows for each cluster, which fix its penalty well enough.
_BAND_ROWS_PER_CLUSTER = 1024
# A smaller band would save no time.
_LEAST_BAND_ROWS = 1 << 16
# Penalties that should be final move few rows, so their band is this share as large.
_FINAL_SHARE = 0.2
# The band's width comes from the margins of so many sampled rows.
_TELLING_ROWS = 8192
# So many of the least margins say little, and are raised to the next.
_NOISY_MARGINS = 8
# Penalties are far off if this share of the weight is out of place.
_FAR_OFF = 0.25
# A long list has so many near centres, which makes 32 with the row's own and those by hash.
_MANY_NEAR = 29
# A margin this small is a tie, which no narrower band would leave out.
_TIED = 1e-9
# A band of this width holds all rows.
_EVERY_ROW = 1e150


@dataclass(frozen=True)
class Measured:
    """The exact figures of an assignment, and the rows that other penalties would move."""

    index: PenalizedIndex
    count: Ints  # (k,) rows
    sizes: Floats  # (k,) weight
    costs: Floats  # (k,)
    sums: Floats  # (k, d) of the weighted offsets from the centres; or (k, 0)
    band: Band  # the fetched rows
    ids: Ints  # (m, n) the centres that each of them lists, its own first
    squared: Floats  # (m, n) its squared distances to those; infinite where a list is shorter

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def shortlists(self, limits: SizeLimits) -> Shortlists:
        """List the fetched rows, each with the weight of those that it stands for."""
        band, k = self.band, len(self.index)
        unlisted = self.sizes - sum_by(self.ids[0], band.weight / band.chance, k)
        weight = limits.counted(band.weight) / band.chance
        return Shortlists(self.ids[:k].copy(), self.squared[:k].copy(), weight, unlisted)

    def with_lists_of(self, earlier: "Measured") -> "Measured":
        """Add what the rows listed in an earlier measurement of the same centres.

        Penalties that were solved on short lists can send rows to centres that those lacked.
        Lists that only grow do not repeat the mistake, as in column generation.
        """
        _, own, old = np.intersect1d(self.band.key, earlier.band.key, True, return_indices=True)
        ids = np.tile(self.ids[0], (len(earlier.ids), 1))
        squared = np.full(ids.shape, np.inf)
        ids[:, own], squared[:, own] = earlier.ids[:, old], earlier.squared[:, old]
        for listed in self.ids:
            squared[ids == listed] = np.inf
        room = max(MOST_LISTED // max(len(self.band), 1) - len(self.ids), NEAR)
        ids, squared = np.vstack([self.ids, ids]), np.vstack([self.squared, squared])
        is_empty = squared == np.inf
        longest = min(len(self.ids) + room, int((~is_empty).sum(axis=0).max(initial=1)))
        latest_first = np.argsort(is_empty, axis=0, kind="stable")[:longest]
        ids, squared = (np.take_along_axis(each, latest_first, 0) for each in (ids, squared))
        return replace(self, ids=ids, squared=squared)


class Measurer:
    """Runs the band passes, and holds what they need to know of the rows."""

    def __init__(self, data: Data, limits: SizeLimits, context: Context) -> None:
        self._data, self._context, self.limits = data, context, limits
        self.sample = WeightedSample.of(data, limits.total, len(limits.low))
        self.is_in_memory = data.sample.rate == 1  # the sample has every row that has weight
        self.aim, self.measurements = self._attainable(), 0

    def _attainable(self) -> SizeLimits:
        """Relax the limits around the rows that overfill a cluster alone."""
        weight = self.sample.points.weight
        known = weight if self.is_in_memory else weight[: len(self.sample.heavy)]
        return self.limits.around(known) if len(known) else self.limits

    def find_heavy_rows(self) -> bool:
        """Look for the heavy rows, unless they are known. Says whether it has found any."""
        if not self.sample.may_lack_heavy_rows:
            return False
        k, total = len(self.limits.low), self.limits.total
        self.sample = WeightedSample.with_heavy_rows(self._data, total, k)
        self.aim = self._attainable()
        return len(self.sample.heavy) > 0

    def error(self, measured: Measured) -> float:
        """Compute the share of the weight that is outside the limits that can be had."""
        return self.aim.violation(measured.shortlists(self.aim).sizes())[0]

    def is_near(self, measured: Measured) -> bool:
        """Whether sizes are so near to their limits that the band and the means say much."""
        return self.error(measured) <= _FAR_OFF

    def by_sample(self, index: PenalizedIndex) -> Balanced:
        """Find penalties anew, on the sample."""
        start = Balanced.start(index.centers, index.penalties)
        return start.assigned(self.sample.points, self.aim, self._context, verify=True)

    def moved(self, measured: Measured, centers: Floats) -> Balanced:
        """Find penalties for centres near the measured ones, on a sample with their exact sizes."""
        points, heavy = self.sample.points, len(self.sample.heavy)
        label = measured.index.search(points.x, self._context).label
        own, weight = label[heavy:], points.weight.copy()
        light = measured.sizes - sum_by(label[:heavy], weight[:heavy], len(centers))
        weight[heavy:] *= ratio(light, sum_by(own, weight[heavy:], len(centers)))[own]
        weight[heavy:] *= ratio(light.sum(keepdims=True), weight[heavy:].sum(keepdims=True))
        start = replace(Balanced.start(centers, measured.index.penalties), label=label)
        calibrated = replace(points, weight=np.maximum(weight, 1e-6 * points.weight))
        return start.assigned(calibrated, self.aim, self._context, verify=True)

    def measure(
        self, state: Balanced, with_sums: bool, is_final: bool = False, has_long_lists: bool = False
    ) -> Measured:
        """Assign all rows that have weight.

        Penalties that should be final need a thinner band, and those hard to find longer lists.
        """
        near = max(min(_MANY_NEAR, len(state.centers)), NEAR) if has_long_lists else NEAR
        job = BandPass(
            state.index, state.scales, _EVERY_ROW, 1.0, self.sample.heavy, with_sums, near
        )
        self.measurements += 1
        if self.is_in_memory:
            band, counters = MemorySource(self.sample.points).run(job, self._data.space.of_points())
            self._context.distances += counters.distances
        else:
            band = self._data.run(self._with_width(job, _FINAL_SHARE if is_final else 1))
        count, sizes, costs, sums = job.totals(band)
        band = band.where(band.key < 0)
        return Measured(job.index, count, sizes, costs, sums, band, *band.shortlists())

    def _with_width(self, job: BandPass, part: float) -> BandPass:
        """Choose the band's width, so that the driver gets a number of rows that follows k."""
        sample, k = self._data.sample, len(job.index)
        room = BLOCK_BYTES // job.layout(self._data.space).record.itemsize
        wanted = max(part * min(_BAND_ROWS_PER_CLUSTER * k, max(room, 32 * k)), _LEAST_BAND_ROWS)
        share = wanted * sample.rate / len(sample.points)
        if share >= 1:
            return job
        x = sample.points.x[:_TELLING_ROWS]
        self._context.distances += len(x) * k
        margin = np.sort(np.hstack([each.margin for _, each in rankings(job.index, job.scales, x)]))
        margin = np.maximum(margin, margin[min(_NOISY_MARGINS, len(x) - 1)])
        most = share / max(float(np.mean(margin <= _TIED)), share)
        margin, width = margin[margin > _TIED], 1.0
        while len(margin) and np.minimum(width / margin, 1).sum() > 1.5 * share * len(x):
            width /= 2
        return replace(job, width=width, most=most)
