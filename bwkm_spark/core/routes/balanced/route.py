"""The fit within size limits. The numbers are those of its steps in docs/algorithm.md."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, ratio, row_norms
from bwkm_spark.core.balancing import Balanced, SizeLimits, search_balanced
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import (
    ROUNDING,
    Data,
    Extent,
    History,
    Review,
    RoundResult,
    StopRule,
    run_rounds,
)
from bwkm_spark.core.kmeans import Context, DenseIndex, given_centers
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.balanced.measuring import Measured, Measurer
from bwkm_spark.core.routes.balanced.request import balance_of, check_total
from bwkm_spark.core.routes.balanced.settling import rank, settle
from bwkm_spark.core.routes.balanced.warning import cause_of, outside_warning
from bwkm_spark.core.settings import Settings

# Sums steer the centres with so few bits that the order of their additions does not show.
_STEERING_BITS = 22
# A move of the centres must be worth so many times relTol, since the penalties take passes to
# follow it, and those of regions are dear. Rounds that read no data go on to a small share of it.
_WORTH_A_MOVE, _IN_MEMORY_TOL = {"blocks": 3, "regions": 10}, 0.004
# Centres are nudged by these shares of their clusters' radii, to put other rows on the boundaries.
_NUDGES, _NUDGES_WITH_PASSES = (1e-5, *[3e-3] * 3, *[1e-2] * 8), 2
# That is tried if each cluster is out by at most so many rows of the usual weight.
_NUDGED_ROWS = 8


@dataclass(frozen=True, kw_only=True)
class BalancedRound(RoundResult):
    measured: Measured
    rank: tuple[float, float, float] | None  # None unless its penalties were settled

    def beats(self, best: RoundResult | None) -> bool:
        if not (self.rank and isinstance(best, BalancedRound) and best.rank):
            return True
        return self.rank <= best.rank


class BalancedRoute:
    """Moves the centres to the means of all their rows, and corrects the penalties by the band."""

    def __init__(self, measurer: Measurer, settings: Settings, context: Context, plain: Fit):
        self._measurer, self._settings, self._context = measurer, settings, context
        self._worth_a_move = _WORTH_A_MOVE[plain.route]
        self._type = plain.centers.dtype  # float32 centres travel sooner
        self._state = self._placed(self._first_state(plain))

    def run_round(self) -> BalancedRound:
        measurer, is_settled = self._measurer, self._measurer.is_in_memory
        measured = measurer.measure(self._state, with_sums=True)  # 3. Pass
        measured = settle(measurer, measured, with_sums=True) if is_settled else measured
        return BalancedRound(
            centers=measured.index.centers,
            cost=measured.cost,
            is_exact=True,
            is_fixed_point=False,
            assessment=Assessment.of_clusters(len(measured.index), measured.cost),
            measured=measured,
            rank=rank(measured, measurer.limits) if is_settled else None,
        )

    def review(self, latest: BalancedRound, earlier: BalancedRound | None) -> Review:
        measured, means = latest.measured, self._means(latest.measured)
        gain = measured.sizes @ row_norms(means - latest.centers)
        tol = self._settings.rel_tol * (_IN_MEMORY_TOL if latest.rank else self._worth_a_move)
        has_stalled = bool(earlier and latest.rank and not latest.beats(earlier))
        is_done = self._is_near(latest) and gain <= max(tol, ROUNDING) * latest.cost
        x = self._measurer.sample.points.x
        return Review(
            extent=Extent(self._measurer.limits.total, np.array([x.min(axis=0), x.max(axis=0)])),
            before=latest.centers,
            after=means,
            converged="relTol" if is_done or has_stalled else None,
        )

    def advance(self, latest: BalancedRound, best: BalancedRound) -> None:
        measurer, measured = self._measurer, latest.measured
        means = self._means(measured)
        if latest.rank:
            state = replace(self._state, centers=means, penalties=measured.index.penalties)
        elif self._is_near(latest):
            state = measurer.moved(measured, means)
        else:
            state = measurer.by_sample(measured.index)
        self._state = self._placed(state)

    def finish(self, last: BalancedRound) -> Measured:
        """Settle the penalties. If a few rows stay out of place, try again with nudged centres."""
        measurer, limits, context = self._measurer, self._measurer.limits, self._context
        best = last.measured if last.rank else settle(measurer, last.measured, False)  # 4. Settle
        k, d = best.index.centers.shape
        for nudge in _NUDGES[: None if last.rank else _NUDGES_WITH_PASSES]:  # 5. Nudge
            if not (self._settings.max_iter and self._is_nearly_met(best)) or context.spent():
                break
            spread = nudge * np.sqrt(best.cost / limits.total / d)
            centers = context.as_centers(last.centers + spread * context.rng.normal(size=(k, d)))
            state = replace(self._state, centers=centers, penalties=last.measured.index.penalties)
            again = settle(measurer, measurer.measure(self._placed(state), False), False)
            best = min(best, again, key=lambda each: rank(each, limits))
        return best

    def _first_state(self, plain: Fit) -> Balanced:
        """Search on the sample, unless its noise would cost more than the search could gain."""
        measurer, settings, context = self._measurer, self._settings, self._context
        points, aim, given = measurer.sample.points, measurer.aim, settings.initial_centers
        centers = plain.centers.astype(np.float64)
        if not settings.max_iter:
            return Balanced.start(centers).assigned(points, aim, context, verify=True)
        if given is not None:
            centers = given_centers(points, np.asarray(given, float), context)
        noise = 0 if measurer.is_in_memory else len(centers) / len(points)
        if noise > settings.rel_tol:
            state = Balanced.start(centers).assigned(points, aim, context, verify=True)
            unlimited = points.weight @ DenseIndex(plain.centers).search(points.x, context).squared
            if state.cost <= (1 + 2 * noise) * unlimited:
                return state
        tol = max(settings.rel_tol * _IN_MEMORY_TOL, noise / 10, ROUNDING)
        effort = settings.n_init if given is None else 0
        return search_balanced(points, centers, aim, context, tol, effort)  # 2. Search

    def _placed(self, state: Balanced) -> Balanced:
        """Give the centres their final type, and sort them unless the user gave them."""
        centers = state.centers.astype(self._type)
        is_given = self._settings.initial_centers is not None
        order = np.arange(len(centers)) if is_given else rows_of(centers).order()
        return replace(
            state,
            centers=centers[order],
            penalties=state.penalties[order],
            scales=state.scales[order],
        )

    def _means(self, measured: Measured) -> Floats:
        bits = 52 if self._measurer.is_in_memory else _STEERING_BITS
        shift = rounded(ratio(measured.sums, measured.sizes[:, None]), bits)
        return self._context.as_centers(measured.index.centers + shift)

    def _is_near(self, latest: BalancedRound) -> bool:
        """Whether the round's clusters are near enough to their limits for their means to count."""
        return bool(latest.rank) or self._measurer.is_near(latest.measured)

    def _is_nearly_met(self, best: Measured) -> bool:
        """Whether limits that whole rows could meet are missed by a few rows."""
        limits, weight = self._measurer.limits, best.band.weight
        excess = np.abs(limits.excess(best.sizes))
        if not (excess.any() and len(weight)) or weight.max() > limits.high[0]:
            return False
        may_fit = limits.low[0] < limits.high[0] or not (weight % 1).any()
        return bool(may_fit and excess.mean() <= _NUDGED_ROWS * weight.mean())


def fit_within_limits(
    plain: Fit, data: Data, settings: Settings, context: Context, history: History
) -> Fit:
    """Go on from the plain fit to clusters within the limits, or as near to them as can be."""
    k, column = len(plain.centers), data.space.weight_column
    sizes = _sizes_of(plain, data)  # 1. Check
    total = float(rounded(sizes.sum(keepdims=True))[0])
    check_total(settings, total, column)
    balance = balance_of(settings, sizes, total, data.sample.points.weight)
    limits = SizeLimits.of(k, balance.low, min(balance.high, total), total)
    fit = replace(plain, passes=data.source.passes, distances=context.distances)
    cause = f"Equal rows stay together, and only {k:,} distinct rows have any weight"
    if limits.excess(sizes).any() and k == settings.k:
        logger.info("balancing: sizes of %s", balance)
        fit, best = _balanced(plain, data, limits, settings, replace(history, rounds=[]))
        balance = replace(balance, sizes=best.sizes)
        cause = cause_of(best, limits, bool(column)) if limits.excess(best.sizes).any() else ""
    if limits.excess(balance.sizes).any():
        warnings.warn(text := outside_warning(balance, limits, bool(column), cause), stacklevel=2)
        balance = replace(balance, warning=text)
    return replace(fit, balance=balance)


def _sizes_of(plain: Fit, data: Data) -> Floats:
    """Find the plain clusters' weights, which takes a pass unless they are their row counts."""
    if not data.space.weight_column:
        return plain.sizes.astype(np.float64)
    totals = data.run(CostPass((plain.index,)))
    return np.asarray(totals.by_id(totals.weight, len(plain.centers)))


def _balanced(
    plain: Fit, data: Data, limits: SizeLimits, settings: Settings, history: History
) -> tuple[Fit, Measured]:
    context, k = history.context, len(plain.centers)
    measurer = Measurer(data, limits, context)
    route = BalancedRoute(measurer, settings, context, plain)
    last, reason = run_rounds(route, StopRule(settings, data.space, context), history)
    best = route.finish(last)
    count = best.count
    if count.sum() < plain.sizes.sum():  # rows without weight were left out
        totals = data.run(CostPass((best.index,)))
        count = totals.by_id(totals.size, k)
    if not last.rank or best is not last.measured:
        history.confirm(len(history.rounds) - 1, best.cost, accepted=True)
    cost = history.factor * best.cost
    fit = replace(
        plain,
        centers=best.index.centers,
        penalties=best.index.penalties,
        cost=cost,
        sizes=count,
        spreads=None if data.space.cosine else np.sqrt(ratio(best.costs, best.sizes)),
        stop_reason=reason,
        is_fixed_point=False,
        error_bound=cost,
        blocks=k,
        rounds=min(len(history.rounds), history.max_iter),
        passes=data.source.passes,
        distances=context.distances,
        history=history.closed(best.cost),
    )
    return fit, best
