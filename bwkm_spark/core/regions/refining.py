"""From a region's rows and centres to better centres."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.kmeans import Breather, Breathing
from bwkm_spark.core.regions.candidates import CandidateCenters
from bwkm_spark.core.regions.exchange import (
    NO_MERGES,
    NO_SPLITS,
    Exchange,
    Merges,
    Splits,
    carry_out,
    find_merges,
    find_splits,
)
from bwkm_spark.core.regions.moves import drop, grow
from bwkm_spark.core.regions.region import Region

# Centres creep the same way for many steps, so each goes this far beyond its mean.
_OVERSHOOT = 1.6
# Most steps visit only this share of the rows, since only those near a tie can move.
_DOUBTFUL = 0.3
# Every so many steps visit all rows.
_FULL_EVERY = 4
# A breath adds this share of centres where the cost is, and then drops the least useful.
_BREATH = 0.3
# New centres get so many steps to settle, before any are judged.
_STEPS_IN = 3
# The centres that are left get so many, before the next breath.
_STEPS_BETWEEN = 2
# A breath that gains this share at once has mended misplaced centres, and there may be more.
_PAYS = 0.03
# At most so many more breaths follow for that reason.
_MORE_BREATHS = 10
# Exchanges are sought again while the last gained this share of the cost.
_NOTABLE_GAIN = 1e-3
# They are sought at most so often.
_MOST_EXCHANGES = 40
# One that has been found costs nothing more, so it need only gain a step's tolerance over this.
_FINER = 10


@dataclass(frozen=True)
class RefineEffort:
    breaths: int  # at least
    tolerance: float  # a step that gains this share of the cost is the last; 0 runs to the end
    steps: int  # at most, after the breaths
    exchanges: bool = True  # without these and breaths, each centre keeps its id
    may_rest: bool = False  # breathe only if some cluster is not as expected
    depth: float = _BREATH  # the share of centres that a breath adds

    def steps_only(self) -> "RefineEffort":
        return replace(self, breaths=0, exchanges=False)


@dataclass(frozen=True)
class ExchangeOptions:
    """What a region would lose with fewer centres, and gain with more."""

    merges: Merges = NO_MERGES
    splits: Splits = NO_SPLITS
    marginal_gain: float = 0.0  # of each centre that the last breath added, if there was one


def refine(region: Region, effort: RefineEffort) -> ExchangeOptions:
    """Lower the cost. It leaves the centres at their means, and `squared` up to date."""
    before = region.settle()
    first = region.centers.copy(), region.label.copy()
    breathing = Breathing(
        depth=math.ceil(effort.depth * len(region)),
        min_gain=_PAYS,
        least=effort.breaths,
        most=effort.breaths and effort.breaths + _MORE_BREATHS,
    )
    breather = _RegionBreather(region, CandidateCenters.of(region))
    breathing.run(breather, len(region), region.context)
    candidates, marginal_gain = breather.candidates, breather.marginal_gain
    _descend(region, candidates, effort.steps, effort.tolerance, hartigan=effort.tolerance > 0)
    if region.measure().sum() > before and effort.breaths:
        region.centers, region.label = first
        region.recount()
        return replace(refine(region, replace(effort, breaths=0)), marginal_gain=marginal_gain)
    if not effort.exchanges:
        return ExchangeOptions()
    return replace(
        _exchange(region, candidates, effort.tolerance / _FINER), marginal_gain=marginal_gain
    )


def exchange_centers(region: Region) -> bool:
    """Make only the exchanges that gain a notable share of the cost, and say if there were any."""
    before = region.settle()
    _exchange(region, CandidateCenters.of(region), _NOTABLE_GAIN)
    return bool(region.costs().sum() < before)


@dataclass
class _RegionBreather(Breather):
    """Breathes in place, with lists of candidates that follow the centres."""

    region: Region
    candidates: CandidateCenters
    marginal_gain: float = 0.0  # of each centre that the last breath added

    @property
    def cost(self) -> float:
        return float(self.region.costs().sum())

    def grown(self, count: int) -> "_RegionBreather":
        region, k, before = self.region, len(self.region), self.cost
        self.candidates = self.candidates.inherited(region, grow(region, count))
        _descend(region, self.candidates, _STEPS_IN)
        self.marginal_gain = (before - self.cost) / max(len(region) - k, 1)
        return self

    def shrunk(self, k: int) -> "_RegionBreather":
        region = self.region
        while len(region) > k:
            region.step(self.candidates.ids, np.arange(len(region.x)), hartigan=True)
            self.candidates = self.candidates.inherited(region, drop(region, len(region) - k))
            region.centers = region.means()
        return self

    def rested(self) -> "_RegionBreather":
        _descend(self.region, self.candidates, _STEPS_BETWEEN)
        return self


def _exchange(region: Region, candidates: CandidateCenters, least: float) -> ExchangeOptions:
    """Make the exchanges that gain `least` of the cost, and give those that are left."""
    made = 0
    while not region.context.spent():
        merges, (splits, leaving) = find_merges(region, candidates.ids), find_splits(region)
        exchange, cost = Exchange.of(merges, splits), region.costs().sum()
        if exchange.gain <= least * cost or made == _MOST_EXCHANGES:
            return ExchangeOptions(merges, splits)
        centers, label = region.centers.copy(), region.label.copy()
        candidates = candidates.inherited(region, carry_out(region, exchange, leaving))
        _descend(region, candidates, _STEPS_IN)
        if region.measure().sum() >= cost:
            region.centers, region.label = centers, label
            region.recount()
            region.measure()
            return ExchangeOptions(merges, splits)
        if exchange.gain <= _NOTABLE_GAIN * cost:
            return ExchangeOptions(*exchange.left_of(merges, splits))
        made += 1
    return ExchangeOptions()


def _descend(
    region: Region,
    candidates: CandidateCenters,
    steps: int,
    tolerance: float = 0.0,
    hartigan: bool = True,
) -> None:
    """Move rows and centres in turn, for up to so many steps.

    Without Hartigan's rule these are plain Lloyd steps, which end where nothing moves.
    """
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
        was_stalled, stalled = stalled, not region.step(candidates.ids, rows, hartigan)
        if is_last or (stalled and was_stalled) or region.context.spent():
            break
    region.centers = region.means()


def _cutoff(margin: Floats) -> float:
    return float(np.quantile(margin[:: len(margin) // 4096 + 1], _DOUBTFUL))
