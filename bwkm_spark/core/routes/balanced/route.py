"""The fit within size limits. The numbers are those of its steps in docs/algorithm.md."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, ratio, row_norms
from bwkm_spark.core.balancing import Balanced, SizeLimits, packed, search_balanced
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.errors import InputError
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
from bwkm_spark.core.result import Balance, Fit
from bwkm_spark.core.routes.balanced.measuring import Measured, Measurer
from bwkm_spark.core.routes.balanced.request import balance_of, check_total
from bwkm_spark.core.routes.balanced.settling import rank, settle
from bwkm_spark.core.routes.balanced.shortfall import (
    cause_of,
    is_as_even_as_can_be,
    outside_message,
)
from bwkm_spark.core.settings import Settings

# Sums steer the centres with so few bits that the order of their additions does not show.
_STEERING_BITS = 22
# A move of the centres must gain so many times relTol, since the penalties take passes to follow
# it, and those of regions are dear.
_LEAST_MOVE_GAIN = {"blocks": 3, "regions": 10}
# Rounds that read no data go on to this share of relTol.
_IN_MEMORY_TOL = 0.004
# Centres are nudged by these shares of their clusters' radii, to put other rows on the boundaries.
_NUDGES = (1e-5, *[3e-3] * 3, *[1e-2] * 8)
# Only so many are tried where each takes passes.
_NUDGES_WITH_PASSES = 2
# That is tried if each cluster is out by at most so many rows of the usual weight.
_NUDGED_ROWS = 8
# No search fits fractional weights between limits that are closer than this share of a row.
_LEAST_ROOM = 1e-6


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
        self._least_move_gain = _LEAST_MOVE_GAIN[plain.route]
        self._type = plain.centers.dtype  # float32 centres travel sooner
        self._state = self._placed(self._first_state(plain))
        self._has_tried_sample = False  # for penalties, after a pass had found them far off
        self._settles = measurer.is_in_memory  # each round; also once that sample has failed

    def run_round(self) -> BalancedRound:
        measurer = self._measurer
        measured = measurer.measure(self._state, with_sums=True)  # 3. Pass
        self._settles |= self._has_tried_sample and not measurer.is_near(measured)
        measured = settle(measurer, measured, with_sums=True) if self._settles else measured
        return BalancedRound(
            centers=measured.index.centers,
            cost=measured.cost,
            is_exact=True,
            is_fixed_point=False,
            assessment=Assessment.of_clusters(len(measured.index), measured.cost),
            measured=measured,
            rank=rank(measured, measurer.limits) if self._settles else None,
        )

    def review(self, latest: BalancedRound, earlier: BalancedRound | None) -> Review:
        measured, means = latest.measured, self._means(latest.measured)
        gain = measured.sizes @ row_norms(means - latest.centers)
        is_in_memory = self._measurer.is_in_memory
        tol = self._settings.rel_tol * (_IN_MEMORY_TOL if is_in_memory else self._least_move_gain)
        # The passes that settle a round count as rounds, since they are as dear.
        is_spent = not is_in_memory and self._measurer.measurements >= self._settings.max_iter
        has_stalled = bool(earlier and latest.rank and not latest.beats(earlier))
        is_done = self._is_near(latest) and gain <= max(tol, ROUNDING) * latest.cost
        x = self._measurer.sample.points.x
        return Review(
            extent=Extent(self._measurer.limits.total, np.array([x.min(axis=0), x.max(axis=0)])),
            before=latest.centers,
            after=means,
            converged="relTol" if is_done or has_stalled else "maxIter" if is_spent else None,
        )

    def advance(self, latest: BalancedRound, best: BalancedRound) -> None:
        measurer, measured = self._measurer, latest.measured
        means = self._means(measured)
        if latest.rank:
            state = replace(self._state, centers=means, penalties=measured.index.penalties)
        elif self._is_near(latest):
            state = measurer.moved(measured, means)
        else:
            state, self._has_tried_sample = measurer.by_sample(measured.index), True
        self._state = self._placed(state)

    def finish(self, last: BalancedRound) -> Measured:
        """Settle the penalties. If rows stay out of place, try again with other centres."""
        measurer, limits, context = self._measurer, self._measurer.limits, self._context
        best = last.measured if last.rank else settle(measurer, last.measured, False)  # 4. Settle
        k, d = best.index.centers.shape
        for nudge in _NUDGES[: None if measurer.is_in_memory else _NUDGES_WITH_PASSES]:  # 5. Nudge
            if not (self._settings.max_iter and self._is_nearly_met(best)) or context.spent():
                break
            jitter = nudge * np.sqrt(best.cost / limits.total / d)
            centers = context.as_centers(last.centers + jitter * context.rng.normal(size=(k, d)))
            state = replace(self._state, centers=centers, penalties=last.measured.index.penalties)
            again = settle(measurer, measurer.measure(self._placed(state), False), False)
            best = min(best, again, key=lambda each: rank(each, limits))
        if measurer.is_in_memory and self._settings.max_iter and self._may_be_met(best):  # 6. Pack
            found = packed(measurer.sample.points, best.index, limits, context)
            if found:
                state = self._placed(Balanced.start(found.centers, found.penalties))
                best = min(
                    best, measurer.measure(state, False), key=lambda each: rank(each, limits)
                )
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

    def _may_be_met(self, best: Measured) -> bool:
        """Whether limits are missed that whole rows could meet."""
        limits, weight = self._measurer.limits, best.band.weight
        if not (limits.excess(best.sizes).any() and len(weight)) or weight.max() > limits.high[0]:
            return False
        has_room = limits.high[0] - limits.low[0] > _LEAST_ROOM * weight.min()
        return bool(has_room or not (weight % 1).any())

    def _is_nearly_met(self, best: Measured) -> bool:
        """Whether such limits are missed by a few rows."""
        excess, weight = np.abs(self._measurer.limits.excess(best.sizes)), best.band.weight
        return self._may_be_met(best) and bool(excess.mean() <= _NUDGED_ROWS * weight.mean())


def fit_within_limits(
    plain: Fit, data: Data, settings: Settings, context: Context, history: History
) -> Fit:
    """Go on from the plain fit to clusters within the limits. If it finds none, it raises."""
    k, is_weighted = len(plain.centers), bool(data.space.weight_column)
    total = float(rounded(plain.weights.sum(keepdims=True))[0])  # 1. Check
    check_total(settings, total, data.space.weight_column)

    def asked(settings: Settings) -> tuple[Balance, SizeLimits]:
        balance = balance_of(settings, k, total, data.sample.points.weight)
        return balance, SizeLimits.of(k, balance.low, min(balance.high, total), total)

    fit, (balance, limits) = plain, asked(settings)
    cause, is_even = f"Equal rows stay together, and only {k:,} distinct rows have any weight", True
    if limits.excess(plain.weights).any() and k == settings.k:
        logger.info("balancing: sizes of %s", balance)
        measurer = Measurer(data, limits, context)
        fit, best = _balanced(plain, data, measurer, settings, replace(history, rounds=[]))
        if limits.excess(fit.weights).any():
            cause = cause_of(best, limits, is_weighted)
            is_even = is_as_even_as_can_be(best, measurer.aim)
    sizes = fit.weights
    if not limits.excess(sizes).any():
        return replace(fit, balance=balance)
    _, other_limits = asked(replace(settings, balance_tol=None))
    if settings.balance_tol == 0 and is_even and not other_limits.excess(sizes).any():
        return replace(fit, balance=Balance(sizes.min(), sizes.max()))
    message = outside_message(sizes, balance, limits, is_weighted, cause)
    if settings.handle_unmet_limits == "error":
        raise InputError(f'{message} Or set handleUnmetLimits="nearest" to accept these sizes.')
    warnings.warn(message, stacklevel=2)
    return replace(fit, balance=replace(balance, warning=message))


def _balanced(
    plain: Fit, data: Data, measurer: Measurer, settings: Settings, history: History
) -> tuple[Fit, Measured]:
    context, k = history.context, len(plain.centers)
    route = BalancedRoute(measurer, settings, context, plain)
    last, reason = run_rounds(route, StopRule(settings, data.space, context), history)
    best = route.finish(last)
    count = best.count
    if count.sum() < plain.sizes.sum():  # rows without weight were left out
        totals = data.run(CostPass((best.index,), data.space.measure))
        count = totals.by_id(totals.size, k)
    if not last.rank or best is not last.measured:
        history.confirm(len(history.rounds) - 1, best.cost, accepted=True)
    cost = history.factor * best.cost
    spreads = np.sqrt(ratio(best.costs, best.sizes))
    fit = replace(
        plain,
        centers=best.index.centers,
        penalties=best.index.penalties,
        cost=cost,
        sizes=count,
        weights=best.sizes,
        spreads=None if context.spherical else spreads,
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
