"""Saying why some clusters are outside their limits."""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask
from bwkm_spark.core.balancing import SizeLimits
from bwkm_spark.core.errors import listed
from bwkm_spark.core.result import Balance, shown_size
from bwkm_spark.core.routes.balanced.measuring import Measured

# Gaps that differ by less than this share of a squared distance are a tie.
_TIE = 1e-9


def outside_message(
    sizes: Floats, balance: Balance, limits: SizeLimits, is_weighted: bool, cause: str
) -> str:
    excess = limits.excess(sizes)
    outside = np.flatnonzero(excess)
    outside = outside[np.argsort(-excess[outside], kind="stable")]
    shown = listed([f"cluster {i} has {shown_size(sizes[i])}" for i in outside])
    wanted = f"{balance} in weight" if is_weighted else f"{balance} rows"
    return (
        f"{len(outside):,} of {len(excess):,} clusters are outside the size limits of {wanted}: "
        f"{shown}. {cause}. Widen the limits, or change k."
    )


def cause_of(measured: Measured, limits: SizeLimits, is_weighted: bool) -> str:
    """Name what keeps the sizes from their limits, from the rows that are next to move."""
    band, high = measured.band, float(limits.high[0])

    def heaviest(weight: Floats) -> str:
        at = int(weight.argmax())
        count, own = int(band.count[at]), shown_size(band.weight[at])
        if count == 1:
            return f"A row is never split, and one of weight {own}"
        what = f"a group of {count:,}" + (f" with a weight of {own}" if is_weighted else "")
        return f"Equal rows stay together, and {what}"

    if band.weight.max(initial=0) > high:
        return f"{heaviest(band.weight)} is over the limit by itself"
    is_next, pair = _next_to_cross(measured, limits)
    if (is_next & ((band.count > 1) | (is_weighted & (band.weight != 1)))).any():
        return f"{heaviest(band.weight * is_next)} is next to a boundary"
    if (tied := np.bincount(pair[is_next]).max(initial=0)) > 1:
        return f"Rows that tie between two centres stay together, and {tied:,} of them do"
    return "The search for penalties ended before it found any that meet them"


def is_as_even_as_can_be(measured: Measured, aim: SizeLimits) -> bool:
    """Whether only whole rows and their copies keep the clusters from one size.

    That is so if each is nearer to the mean than the heaviest of them weighs, among those that
    could move. `aim` counts a row that overfills a cluster as one cluster's share.
    """
    weight = measured.band.weight
    heaviest = weight.max(initial=0, where=weight <= aim.heaviest)
    sizes = measured.shortlists(aim).sizes()
    return bool(np.abs(sizes - sizes.mean()).max() < heaviest * (1 - _TIE))


def _next_to_cross(measured: Measured, limits: SizeLimits) -> tuple[Mask, Ints]:
    """Find the rows that would cross first between two clusters, and number each row's pair."""
    band, lists = measured.band, measured.shortlists(limits)
    gaps = lists.gaps(measured.index.penalties)
    place, rows = gaps.argmin(axis=0), np.arange(len(band))
    gap, pair = gaps[place, rows], lists.label * len(limits.low) + lists.ids[place + 1, rows]
    pair = np.unique(pair, return_inverse=True)[1]
    least = np.full(len(band), np.inf)
    np.minimum.at(least, pair, gap)
    return gap <= least[pair] + _TIE * lists.squared[place + 1, rows], pair
