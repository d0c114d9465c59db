"""The penalties that bring an assignment within its limits, at the least cost.

They are the dual solution of a transportation problem. A soft assignment makes that smooth, and
as it cools, its penalties go to the middle of those that solve the hard one.
"""

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.balancing.newton import SoftAssignment
from bwkm_spark.core.balancing.repair import repair
from bwkm_spark.core.balancing.shortlists import Shortlists
from bwkm_spark.core.balancing.size_limits import SizeLimits

# The temperature falls by this factor at each stage.
_COOLING = 4.0
# It ends at this share of the tightest cluster's scale, where only true ties are undecided.
_COLDEST = 1e-9
# A search that heats and cools for more stages than this is going round in circles.
_MOST_STAGES = 200
# After so many failed solves at one temperature, it heats up again.
_MOST_FAILURES = 3
# Limits that whole rows break are narrowed at most so often.
_MOST_NARROWINGS = 10
# A penalty within so many temperatures of the level is taken to be the level.
_SLACK = 12
# Rows are moved one by one if so few for each cluster will do.
_REPAIRED_ROWS = 16
# They are chosen among so many for each cluster, of those nearest to a tie.
_NEAREST_ROWS = 128
# Penalties that exceed a scale this many times would round its gaps away.
_PRECISION = 1e6


def rough_penalties(
    lists: Shortlists, limits: SizeLimits, penalties: Floats, scales: Floats, heat: float
) -> tuple[Floats | None, int]:
    """Find penalties that meet the limits at `heat` times the least scale, and assign by them.

    Returns them, or None if the lists allow none; and the stages that this took.
    """
    found, stages = _cooled(lists, limits, penalties, scales, heat)
    lists.assign(penalties if found is None else found)
    return found, stages


def solve_penalties(lists: Shortlists, limits: SizeLimits, penalties: Floats) -> Floats:
    """Find the penalties that come nearest to the limits with whole rows, and assign by them.

    If rows weigh the same and none tie, they meet the limits at the least cost. Otherwise the
    cheapest way splits some rows. Limits that their rounding breaks are narrowed, to make room.
    """
    scales = lists.scales(lists.assign(penalties))
    found: list[tuple[tuple[float, float], int, Floats]] = []
    by_low, by_high = 0 * scales, 0 * scales
    aim: SizeLimits | None = limits
    while aim and len(found) <= _MOST_NARROWINGS:
        cold, _ = _cooled(lists, aim, penalties, scales, _COLDEST)
        penalties = _repaired(lists, limits, penalties if cold is None else cold, scales)
        found.append((limits.violation(lists.sizes()), len(found), penalties))
        if not (excess := limits.excess(lists.sizes())).any() or cold is None:
            break
        by_low = np.where(excess < 0, 2 * by_low - excess, by_low)
        by_high = np.where(excess > 0, 2 * by_high + excess, by_high)
        aim = limits.narrowed(by_low, by_high)
    lists.assign(best := min(found)[2])
    return best


def _cooled(
    lists: Shortlists, limits: SizeLimits, penalties: Floats, scales: Floats, heat: float
) -> tuple[Floats | None, int]:
    """Solve at one temperature after another, until the hard assignment is the cheapest.

    It starts at one that suits the error, and heats up until the first solve succeeds. The last
    is `heat` times the least scale. The lists must be assigned by the penalties.
    """
    if not (len(lists) and limits.residual(lists.sizes(), penalties).any()):
        return penalties, 0
    coldest, row = heat * scales.min(), float(lists.weight.min())
    share = max(limits.violation(lists.sizes())[0], len(scales) * row / limits.total)
    temperature = max(share * float(np.median(scales)) / _COOLING, coldest)
    near, failures, path = lists, 0, [np.append(penalties, limits.level(penalties))]
    guess, hottest, heating = path[0], 0.0, _COOLING
    for stage in range(1, _MOST_STAGES + 1):
        soft = SoftAssignment(near, limits, guess, temperature)
        guess, left = soft.solve(row)
        if left:
            near, failures = lists, failures + (left > 0.5)
            if failures >= (_MOST_FAILURES if len(path) > 1 else 1):
                hottest = hottest or _widest_gap(lists, penalties)
                if temperature > _COOLING * heating * hottest:
                    break  # the lists do not allow these sizes
                heating *= _COOLING if len(path) > 1 else 1  # the last cooling went astray
                temperature, failures, path = heating * temperature, 0, path[:1]
            continue
        if temperature <= coldest:
            return _relative(guess[:-1], limits, scales), stage
        near, failures = near.only(soft.rows), 0
        hard = np.where(np.abs(guess - guess[-1]) < _SLACK * temperature, guess[-1], guess)[:-1]
        if heat <= _COLDEST and all(_is_cheapest(own, limits, hard) for own in (near, lists)):
            return _relative(hard, limits, scales), stage
        path, cooler = [*path[-2:], guess], max(temperature / _COOLING, coldest)
        if len(path) > 2:  # penalties are about linear in the temperature
            guess = guess + (guess - path[-2]) * (1 - cooler / temperature) / (_COOLING - 1)
        temperature = cooler
    return None, stage


def _widest_gap(lists: Shortlists, penalties: Floats) -> float:
    gaps = np.abs(lists.gaps(penalties))
    return float(max(gaps.max(initial=0, where=gaps < np.inf), np.ptp(penalties)))


def _is_cheapest(lists: Shortlists, limits: SizeLimits, penalties: Floats) -> bool:
    lists.assign(penalties)
    return not limits.residual(lists.sizes(), penalties).any()


def _relative(penalties: Floats, limits: SizeLimits, scales: Floats) -> Floats:
    """Subtract the level, or else the tightest cluster's penalty. A constant changes no label."""
    level, tightest = limits.level(penalties), scales.argmin()
    is_precise = abs(penalties[tightest] - level) <= _PRECISION * scales[tightest]
    return np.asarray(penalties - (level if is_precise else penalties[tightest]))


def _repaired(lists: Shortlists, limits: SizeLimits, penalties: Floats, scales: Floats) -> Floats:
    """Repair the sizes if a few rows will do that, and assign the rows."""
    gaps, k = lists.assign(penalties), len(scales)
    before = limits.violation(lists.sizes())
    if not (before[0] and len(lists)):
        return penalties
    margin = (gaps / (scales.take(lists.ids[1:]) + scales.take(lists.label))).min(axis=0)
    near = lists.only(np.sort(np.argsort(margin, kind="stable")[: _NEAREST_ROWS * k]))
    if before[0] * limits.total > _REPAIRED_ROWS * k * near.weight.mean():
        return penalties
    repaired = repair(near, limits, penalties, scales)
    lists.assign(repaired)
    if limits.violation(lists.sizes()) < before:
        return repaired
    lists.assign(penalties)
    return penalties
