"""Lloyd's algorithm within size limits: penalties and means, in turns."""

from dataclasses import dataclass, field, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by
from bwkm_spark.core.balancing.penalties import rough_penalties
from bwkm_spark.core.balancing.ranking import LISTED, NEAR, shortlists_of
from bwkm_spark.core.balancing.shortlists import Shortlists
from bwkm_spark.core.balancing.size_limits import SizeLimits
from bwkm_spark.core.kmeans import Context, PenalizedIndex, costliest
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import DensePoints

# Penalties change little from step to step, so that short lists do.
_NEAR = 3
# Penalties are far off if this share of the weight is out of place.
_FAR_OFF = 0.4
# The lists are made again at most so often, as each time takes all n x k distances.
_MOST_RANKINGS = 6
# Far-off penalties get lists of up to so many centres.
_LONGEST_LIST = 32
# All lists together hold at most so many centres, which bounds their memory.
MOST_LISTED = 1 << 22
# A step is reckoned to take so many stages. Groups that lie far apart take more, and get fewer.
STAGES_PER_STEP = 3
# The assignment is so soft that about this many rows of each cluster are undecided.
_UNDECIDED_ROWS = 1.5
# The coldest that it gets, as a share of the least scale, since cooling takes stages.
_LEAST_HEAT = 0.003
# The hottest that it stays, so that soft sizes still resemble the hard ones.
_MOST_HEAT = 0.05
# Going past the mean by a factor under 2 still lowers the cost, and takes fewer steps.
_OVERSHOOT = 1.6
# It also ends after so many steps that gain nothing.
_PATIENCE = 3


@dataclass(frozen=True)
class Balanced:
    """Centres, with penalties that bring some points about within their limits."""

    centers: Floats  # (k, d)
    penalties: Floats  # (k,)
    scales: Floats  # (k,) the usual gap of each cluster's rows
    label: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of the last points
    cost: float = np.inf  # that they would have exactly within the limits, if they could be split
    stages: int = 0  # of the search for penalties so far; one on long lists counts for more

    @classmethod
    def start(cls, centers: Floats, penalties: Floats | None = None) -> "Balanced":
        """Begin from centres that no point has been assigned to."""
        penalties = np.zeros(len(centers)) if penalties is None else penalties
        return cls(centers, penalties, np.ones(len(centers)))

    @property
    def index(self) -> PenalizedIndex:
        return PenalizedIndex(self.centers, penalties=self.penalties)

    def assigned(
        self, points: DensePoints, limits: SizeLimits, context: Context, verify: bool = False
    ) -> "Balanced":
        """Find the penalties for these points, and leave the centres as they are.

        Lists from penalties that are far off lack the right centres. So those are made longer,
        and made again. With `verify`, they are made again after any large change.
        """
        found, (n, k) = self, (len(points), len(self.centers))
        heat = np.clip(_UNDECIDED_ROWS * k / n, _LEAST_HEAT, _MOST_HEAT)
        for _ in range(_MOST_RANKINGS):
            lists, is_far_off = found._shortlists(
                points, limits, context, NEAR if verify else _NEAR
            )
            before, scales = found.penalties, lists.scales(lists.assign(found.penalties))
            penalties, stages = rough_penalties(lists, limits, before, scales, heat)
            stages *= -(-len(lists.ids) // LISTED)
            found = replace(found, label=lists.label, cost=np.inf, stages=found.stages + stages)
            if penalties is None:
                break
            cost = points.weight @ lists.squared[0] - limits.duality_gap(lists.sizes(), penalties)
            scales = lists.scales(lists.gaps(penalties)) if is_far_off else scales
            found = replace(found, penalties=penalties, scales=scales, cost=float(cost))
            change = np.abs(penalties - before - np.median(penalties - before))
            if len(lists.ids) == k or not (is_far_off or (verify and (change > scales).any())):
                break
        return found

    def _shortlists(
        self, points: DensePoints, limits: SizeLimits, context: Context, near: int
    ) -> tuple[Shortlists, bool]:
        """List centres for the points, and say whether the penalties are far off."""
        (n, k), counted = (len(points), len(self.centers)), limits.counted(points.weight)

        def listed(near: int) -> Shortlists:
            context.distances += n * k
            earlier = self.label if len(self.label) == n else None
            rows = replace(points, weight=counted)
            return shortlists_of(rows, self.index, self.scales, near, earlier)

        lists, longest = listed(near), min(MOST_LISTED // n, k, _LONGEST_LIST)
        is_far_off = limits.violation(lists.sizes())[0] > _FAR_OFF
        is_short = len(lists.ids) < k and longest > near
        return listed(longest) if is_far_off and is_short else lists, is_far_off


def balanced_lloyd(
    points: DensePoints,
    start: Balanced,
    limits: SizeLimits,
    context: Context,
    tol: float,
    most_steps: int,
) -> Balanced:
    """Step until moving to the means would gain less than `tol` of the cost."""
    found, k = replace(start, stages=0).assigned(points, limits, context), len(start.centers)
    best, stalls = found, 0
    for step in range(most_steps):
        if stalls >= _PATIENCE or (step > 1 and found.stages > STAGES_PER_STEP * most_steps):
            break
        weight = sum_by(found.label, points.weight, k)
        sums = rows_of(points.x).sums_by(found.label, points.weight, found.centers)
        means = context.as_centers(found.centers + ratio(sums, weight[:, None]))
        shift = means - found.centers
        empty = np.flatnonzero((weight == 0) & (not context.keeps_idle))
        if (not len(empty) and weight @ row_norms(shift) <= tol * found.cost) or context.spent():
            break
        centers = context.as_centers(found.centers + _OVERSHOOT * shift) if step > 1 else means
        penalties = found.penalties.copy()
        if len(empty):
            squared = found.index.squared_to(points.x, found.label)
            worst = costliest(limits.counted(points.weight) * squared, len(empty))
            centers[empty[: len(worst)]] = context.as_centers(points.x[worst])
            penalties[empty[: len(worst)]] = penalties[found.label[worst]]
        moved = replace(found, centers=centers, penalties=penalties)
        found = moved.assigned(points, limits, context)
        stalls = 0 if found.cost < (1 - tol) * best.cost else stalls + 1
        best = found if found.cost <= best.cost else best
    return replace(best, stages=found.stages)
