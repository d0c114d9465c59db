"""From a region's rows and centres to better centres."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.regions.candidates import CandidateCenters
from bwkm_spark.core.regions.exchange import (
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
# Most steps look only at this share of the rows, those nearest to a tie; every so many, at all.
_DOUBTFUL, _FULL_EVERY = 0.3, 4
# A breath adds this share of centres where the cost is, steps, and drops the least useful.
_BREATH, _STEPS_IN, _STEPS_BETWEEN = 0.3, 3, 2
# A breath that gains this share at once has mended misplaced centres, and there may be more.
_PAYS, _MORE_BREATHS = 0.03, 10
# Exchanges are sought again while the last gained this share of the cost, up to so many times.
# One that has been found is made if it gains the tolerance of a step, divided by this.
_WORTH_AN_EXCHANGE, _MOST_EXCHANGES, _FINER = 1e-3, 40, 10


@dataclass(frozen=True)
class RefineEffort:
    breaths: int  # at least
    tolerance: float  # a step that gains this share of the cost is the last; 0 runs to the end
    steps: int  # at most, after the breaths
    exchanges: bool = True  # without these and breaths, each centre keeps its id
    may_rest: bool = False  # breathe only if some cluster is not as expected

    def steps_only(self) -> "RefineEffort":
        return replace(self, breaths=0, exchanges=False)


@dataclass(frozen=True)
class ExchangeOptions:
    """What a region would lose with fewer centres, and gain with more."""

    merges: Merges
    splits: Splits
    worth: float = 0.0  # of each centre that the last breath added, if there was one

    @classmethod
    def none(cls) -> "ExchangeOptions":
        ids, values = np.zeros(0, np.int64), np.zeros(0)
        return cls(Merges(ids, ids, values), Splits(ids, values, values))


def refine(region: Region, effort: RefineEffort) -> ExchangeOptions:
    """Lower the cost. It leaves the centres at their means, and `squared` up to date."""
    region.centers = region.means()
    before, first = region.measure().sum(), (region.centers.copy(), region.label.copy())
    candidates, worth = _breathe(region, CandidateCenters.of(region), effort.breaths)
    _descend(region, candidates, effort.steps, effort.tolerance, hartigan=effort.tolerance > 0)
    if region.measure().sum() > before and effort.breaths:
        region.centers, region.label = first
        region.recount()
        return replace(refine(region, replace(effort, breaths=0)), worth=worth)
    if not effort.exchanges:
        return ExchangeOptions.none()
    return replace(_exchange(region, candidates, effort.tolerance / _FINER), worth=worth)


def exchange_centers(region: Region) -> bool:
    """Make only the exchanges that gain a notable share of the cost, and say if there were any."""
    region.centers = region.means()
    before = region.measure().sum()
    _exchange(region, CandidateCenters.of(region), _WORTH_AN_EXCHANGE)
    return bool(region.costs().sum() < before)


def _breathe(
    region: Region, candidates: CandidateCenters, breaths: int
) -> tuple[CandidateCenters, float]:
    """Take at least so many breaths. Also gives what each centre that the last added was worth."""
    k = len(region)
    breath, worth, is_due = 0, 0.0, breaths > 0 and k > 1
    while is_due and not region.context.spent():
        if breath:
            _descend(region, candidates, _STEPS_BETWEEN)
        cost = region.costs().sum()
        candidates = candidates.inherited(region, grow(region, math.ceil(_BREATH * k)))
        _descend(region, candidates, _STEPS_IN)
        worth = float(cost - region.costs().sum()) / max(len(region) - k, 1)
        while len(region) > k:
            region.step(candidates.ids, np.arange(len(region.x)), hartigan=True)
            candidates = candidates.inherited(region, drop(region, len(region) - k))
            region.centers = region.means()
        breath, paid = breath + 1, region.costs().sum() < (1 - _PAYS) * cost
        is_due = breath < breaths + _MORE_BREATHS * paid
    return candidates, worth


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
        if exchange.gain <= _WORTH_AN_EXCHANGE * cost:
            return ExchangeOptions(*exchange.left_of(merges, splits))
        made += 1
    return ExchangeOptions.none()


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
