"""From a region's rows and centres to better centres."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.regions.moves import drop, grow
from bwkm_spark.core.regions.region import Region
from bwkm_spark.core.regions.rivals import Rivals

# Centres creep the same way for many steps, so each goes this far beyond its mean.
_OVERSHOOT = 1.6
# Most steps look only at this share of the rows, those nearest to a tie; every so many, at all.
_DOUBTFUL, _FULL_EVERY = 0.3, 4
# A breath adds this share of centres where the cost is, steps, and drops the least useful.
_BREATH, _STEPS_IN, _STEPS_BETWEEN = 0.3, 3, 2
# A breath that gains this share at once has mended misplaced centres, and there may be more.
_PAYS, _MORE_BREATHS = 0.03, 10


@dataclass(frozen=True)
class Effort:
    breaths: int  # at least; 0 also keeps each centre's id
    tolerance: float  # a step that gains this share of the cost is the last; 0 runs to the end
    steps: int  # at most, after the breaths
    may_rest: bool = False  # breathe only if some cluster is not as expected


def refine(region: Region, effort: Effort) -> float:
    """It leaves the centres at their means, `squared` up to date, and the cost no higher.

    Gives what each centre that the last breath added was worth, or 0 without breaths.
    """
    region.centers = region.means()
    before, first = region.measure().sum(), (region.centers.copy(), region.label.copy())
    rivals, k = Rivals.of(region), len(region)
    breath, worth, is_due = 0, 0.0, effort.breaths > 0 and k > 1
    while is_due and not region.context.spent():
        if breath:
            _descend(region, rivals, _STEPS_BETWEEN)
        cost = region.costs().sum()
        rivals = rivals.inherited(region, grow(region, math.ceil(_BREATH * k)))
        _descend(region, rivals, _STEPS_IN)
        worth = float(cost - region.costs().sum()) / max(len(region) - k, 1)
        while len(region) > k:
            region.step(rivals.ids, np.arange(len(region.x)), hartigan=True)
            rivals = rivals.inherited(region, drop(region, len(region) - k))
            region.centers = region.means()
        breath, paid = breath + 1, region.costs().sum() < (1 - _PAYS) * cost
        is_due = breath < effort.breaths + _MORE_BREATHS * paid
    _descend(region, rivals, effort.steps, effort.tolerance, hartigan=effort.tolerance > 0)
    if region.measure().sum() > before and effort.breaths:
        region.centers, region.label = first
        region.recount()
        refine(region, replace(effort, breaths=0))
    return worth


def _descend(
    region: Region, rivals: Rivals, steps: int, tolerance: float = 0.0, hartigan: bool = True
) -> None:
    """Without Hartigan's rule these are plain Lloyd steps, which end where nothing moves."""
    everyone, stalled, enough = np.arange(len(region.x)), False, tolerance * region.costs().sum()
    for step in range(steps):
        means = region.means()
        gain = region.mass @ row_norms(means - region.centers)
        is_last = step == steps - 1 or (step > 1 and gain < enough)
        if hartigan and step and not (is_last or stalled):
            means = region.projected(region.centers + _OVERSHOOT * (means - region.centers))
        region.centers = means
        is_full = stalled or step % _FULL_EVERY == 0
        rows = everyone if is_full else np.flatnonzero(region.margin <= _cutoff(region.margin))
        was_stalled, stalled = stalled, not region.step(rivals.ids, rows, hartigan)
        if is_last or (stalled and was_stalled) or region.context.spent():
            break
    region.centers = region.means()


def _cutoff(margin: Floats) -> float:
    return float(np.quantile(margin[:: len(margin) // 4096 + 1], _DOUBTFUL))
