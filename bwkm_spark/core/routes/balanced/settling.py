"""Settling the penalties on all rows, for centres that stay as they are."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by, tiles
from bwkm_spark.core.balancing import LISTED, NEAR, Balanced, SizeLimits, solve_penalties
from bwkm_spark.core.kmeans import DenseIndex, PenalizedIndex
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.routes.balanced.measuring import Measured, Measurer
from bwkm_spark.core.rows import DensePoints

# Settling ends after so many measurements.
_MOST_PASSES = 32
# It also ends after so many that neither halved the error nor could have.
_MOST_STALLS = 4
# Within the limits, no pass is spent on a gain below this share of the cost.
_LEAST_GAIN = 1e-6
# Costs are compared by so few bits that the order of their additions does not choose.
_COST_BITS = 36
# A restrained cluster may gain this many times its due, since the sample is noisy.
_SPARE = 1.25
# It may gain so many sampled rows on top.
_SPARE_ROWS = 2


def rank(measured: Measured, limits: SizeLimits) -> tuple[float, float, float]:
    """Order assignments: the nearest to the limits first, and of those the cheapest."""
    cost = float(rounded(np.array([measured.cost]), _COST_BITS)[0])
    return *limits.violation(measured.sizes), cost


def _solved(measured: Measured, measurer: Measurer) -> tuple[Balanced, Measured]:
    """Solve the band for penalties. Returns them, and the sizes and total cost it predicts."""
    aim, index, band = measurer.aim, measured.index, measured.band
    lists = measured.shortlists(aim)
    ids, squared = lists.ids.copy(), lists.squared[0].copy()
    penalties = solve_penalties(lists, aim, index.penalties)
    moved = replace(lists, weight=band.weight / band.chance)
    added = sum_by(lists.label, moved.weight * (lists.squared[0] - squared), len(index))
    predicted = replace(measured, sizes=moved.sizes(), costs=measured.costs + added)
    state = Balanced(index.centers, penalties, lists.scales(lists.gaps(penalties)))
    if len(index) > LISTED:
        by_hash = np.unique(lists.label[(lists.label != ids[: 1 + NEAR]).all(axis=0)])
        gains = predicted.sizes - measured.sizes
        drawing = by_hash[gains[by_hash] > 0]
        state = _restrained(state, index, drawing, gains[drawing], measurer.sample.points)
    return state, predicted


def _restrained(
    state: Balanced, earlier: PenalizedIndex, ids: Ints, gains: Floats, sample: DensePoints
) -> Balanced:
    """Keep clusters that drew rows by their hash from drawing far more than they should gain.

    Few rows list a centre by hash, so the band understates how many would follow. The sample tells.
    """
    if not len(ids):
        return state
    penalties, found = state.penalties.copy(), earlier.search(sample.x)
    held = found.squared + penalties[found.label]
    for some in tiles(len(ids), len(sample) // 64):
        apart = DenseIndex(state.centers[ids[some]]).squared(sample.x).T
        for i, gain, squared in zip(ids[some], gains[some], apart, strict=True):
            entry = np.where(found.label == i, -np.inf, held - squared)  # at a penalty under this
            order = np.argsort(-entry)
            enough = np.searchsorted(np.cumsum(sample.weight[order]), _SPARE * gain) + _SPARE_ROWS
            if enough < len(order):
                penalties[i] = max(penalties[i], entry[order[enough]])
    return replace(state, penalties=penalties)


def settle(measurer: Measurer, first: Measured, with_sums: bool) -> Measured:
    """Solve the band and measure again, until the band has predicted the sizes. Gives the best."""
    limits, best, latest, stalls = measurer.limits, first, first, 0
    least_gain, is_final = 0 if measurer.is_in_memory else _LEAST_GAIN, False
    if has_long_lists := not measurer.is_near(first):
        latest = measurer.measure(measurer.by_sample(first.index), with_sums, has_long_lists=True)
        best = min(first, latest, key=lambda each: rank(each, limits))
    for _ in range(_MOST_PASSES):
        gap = limits.duality_gap(latest.sizes, latest.index.penalties)
        if not limits.excess(latest.sizes).any() and gap <= least_gain * latest.cost:
            break
        state, predicted = _solved(latest, measurer)
        if latest is best and rank(predicted, limits) >= rank(best, limits):
            break
        # A band that held most of the rows has left next to no error.
        is_final = is_final or 2 * latest.band.count.sum() > latest.count.sum()
        error, earlier = measurer.error(best), latest
        latest = measurer.measure(state, with_sums, is_final, has_long_lists).with_lists_of(earlier)
        best = min(best, latest, key=lambda each: rank(each, limits))
        left = measurer.error(latest)
        has_halved = left < error / 2
        if np.allclose(latest.sizes, predicted.sizes, rtol=1e-12, atol=0):
            if not (has_halved and left):
                break
        elif not has_halved:
            stalls += measurer.error(predicted) >= error / 2
            is_final, has_long_lists = False, True
            if measurer.find_heavy_rows():
                latest, stalls = measurer.measure(state, with_sums), 0
            elif stalls >= _MOST_STALLS:
                break
    return best
