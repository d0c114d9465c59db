"""The route by regions. The numbers are those of its steps in docs/algorithm.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import (
    TINY,
    CostEstimate,
    Data,
    History,
    Review,
    StopRule,
    make_fit,
    measure_together,
    misses_far_rows,
    run_rounds,
    sample_moments,
)
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.limits import block_capacity, check_travel
from bwkm_spark.core.log import logger
from bwkm_spark.core.passes import ClusterTotals, CostPass, TrainingSet
from bwkm_spark.core.regions import RefineEffort
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.regions import start
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.plan import ROUGH_EFFORT, TrainingPlan
from bwkm_spark.core.routes.regions.rounds import RegionsRound, arranged, train
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

# The sample's moments, which only describe the data in a report, come from so many values.
_PROFILE_VALUES = 1 << 22
# The typical squared distance is the mean over so many sampled rows.
_TYPICAL_ROWS = 2048
# In a sweep, a k with so many sampled rows for each centre needs no rounds of its own.
_ENOUGH_ROWS = 256


@dataclass(frozen=True)
class _Measured:
    """Centres, with the exact cost of each cluster."""

    index: Index
    costs: ClusterTotals
    training: TrainingSet
    is_fixed_point: bool

    @property
    def cost(self) -> float:
        return float(self.costs.cost.sum())


class RegionsRoute:
    """Trains on the executors, where each task refines one region of neighbouring clusters."""

    def __init__(self, data: Data, settings: Settings, context: Context) -> None:
        self._data, self._settings, self._context = data, settings, context
        self._plan = plan = TrainingPlan.of(data, settings)  # 1. Size
        value_bytes = np.dtype(plan.center_type).itemsize
        check_travel(settings.k, plan.features, value_bytes, data.source.center_bytes)
        self._clusters = start.first_clusters(data.sample.points, plan, context)  # 2. Start
        self._wanted = self._clusters.centers[:0]  # where the spare centres should go
        self._missed_rows = Points.of(np.zeros((0, plan.features)))
        self._least_gain = math.inf  # of any round so far, as a share of the cost
        self._cost_at_last_search = math.inf
        if plan.starts_rough and not _is_solved(data, settings):
            self._clusters, self._wanted = self._train(plan.for_a_start(), ROUGH_EFFORT).traded()

    def run_round(self) -> RegionsRound:
        return self._train(self._plan, self._plan.effort(self._least_gain))

    def _train(self, plan: TrainingPlan, effort: RefineEffort) -> RegionsRound:
        return train(  # 3. Shuffle, and 4. Refine
            self._data,
            arranged(self._clusters, self._settings),
            wanted=self._wanted,
            missed_rows=self._missed_rows,
            plan=plan,
            effort=effort,
            context=self._context,
        )

    def review(self, latest: RegionsRound, earlier: RegionsRound | None) -> Review:
        # A trade, or a probe that misses, raises the cost first. Winning that back is no gain.
        had = min(latest.cost_before, earlier.cost if earlier else math.inf)
        gain = 1 - latest.cost / had if had else 0.0
        self._least_gain = min(self._least_gain, gain)
        has_stalled = earlier is not None and gain < self._settings.rel_tol
        promise = 0.0 if has_stalled or not latest.cost else latest.trade.gain / latest.cost
        converged = None
        if latest.is_fixed_point and latest.beats(earlier):  # 5. Stop
            converged = "fixedPoint"
        elif latest.is_fixed_point or self._plan.is_settled(gain, promise):
            converged = "relTol"
        return Review(
            extent=latest.extent,
            before=latest.before.centers,
            after=latest.centers,
            converged=converged,
        )

    def advance(self, latest: RegionsRound, best: RegionsRound) -> None:
        self._clusters, self._wanted = latest.traded()

    def measure(self, trained: RegionsRound | None) -> _Measured:
        """Find the exact cost of a round's centres, or of the first ones."""
        data, settings, context = self._data, self._settings, self._context
        clusters = trained.clusters if trained else self._clusters
        clusters = start.completed(clusters, data.sample.points, settings, context)
        self._clusters = clusters = arranged(clusters, settings)
        self._wanted = clusters.centers[:0]
        if trained and trained.is_fixed_point:
            index = trained.before
        else:
            index = with_probes(clusters.centers, settings.num_probes, context)
        logger.info("measuring %s centres on all rows", f"{len(clusters):,}")
        training = self._plan.training_set(clusters.rows)
        if training.share.min() < 1 and not training.by_distance:
            squared = index.search(data.sample.points.x[:_TYPICAL_ROWS], context).squared
            training = replace(training, typical=max(float(squared.mean()), TINY))
        costs = data.run(CostPass((index,), data.space.measure, training))
        is_fixed_point = trained.is_fixed_point if trained else _is_solved(data, settings)
        return _Measured(index, costs, training, is_fixed_point)

    def add_missed_rows(self, latest: _Measured, best_cost: float) -> bool:
        """Extend the training set by what the exact costs show it to lack. Says whether it did."""
        plan, trained, rel_tol = self._plan, self._clusters, self._settings.rel_tol
        if not (plan.typical or plan.is_exact) and misses_far_rows(latest.costs, rel_tol):
            self._plan = replace(plan, typical=latest.training.typical)
            return True
        if latest.cost >= self._cost_at_last_search * (1 - rel_tol):
            return False
        rows = float(trained.rows @ latest.training.share)
        estimate = CostEstimate(latest.index, latest.training, trained.weight, trained.cost, rows)
        doubtful = estimate.doubtful(latest.costs, rel_tol, block_capacity(plan.features))
        missed = estimate.missed_rows(self._data, doubtful, self._missed_rows, self._context)
        self._missed_rows, self._cost_at_last_search = missed or self._missed_rows, best_cost
        return bool(missed)


def fit_regions(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit in rounds each k that the sample is too small for, and the rest on the sample."""
    largest, measured = _fit_one(data, settings, context, history)
    sample = data.sample.points
    fits, small = {ks[-1]: largest}, [k for k in ks[:-1] if _ENOUGH_ROWS * k <= len(sample)]
    for k in ks[len(small) : -1]:
        own_history = History(context, history.factor, settings.max_iter)
        fits[k], _ = _fit_one(data, replace(settings, k=k), context, own_history)
    proposals = start.solve_each(small, sample, measured.index, measured.costs, settings, context)
    return measure_together(data, fits, dict(proposals), context)


def _fit_one(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Fit, _Measured]:
    route = RegionsRoute(data, settings, context)
    if _is_solved(data, settings) or not settings.max_iter:
        best = route.measure(None)
        reason = "fixedPoint" if best.is_fixed_point else "maxIter"
        assessment = Assessment.of_clusters(len(best.index), best.cost)
        history.record(best.index.centers, assessment, best.cost)
    else:
        best, reason = _train_and_measure(route, StopRule(settings, data.space, context), history)
    sample = data.sample.points[: max(_PROFILE_VALUES // data.space.features, 1)]
    fit = make_fit(
        "regions",
        data,
        history,
        index=best.index,
        cost=best.cost,
        sizes=best.costs.by_id(best.costs.size, len(best.index)),
        weights=best.costs.by_id(best.costs.weight, len(best.index)),
        spreads=best.costs.spreads(len(best.index)),
        reason=reason,
        is_fixed_point=best.is_fixed_point,
        assessment=Assessment.of_clusters(len(best.index), best.cost),
        moments=sample_moments(sample, data.space),
    )
    return fit, best


def _train_and_measure(
    route: RegionsRoute, stop: StopRule, history: History
) -> tuple[_Measured, str]:
    """Run rounds on one training set after another. Their costs compare only once measured."""
    best: _Measured | None = None
    while True:
        earlier_rounds = len(history.rounds)
        trained, reason = run_rounds(route, stop, history)
        latest = route.measure(trained)  # 6. Measure
        best = latest if not best or latest.cost <= best.cost else best
        history.confirm(earlier_rounds, latest.cost, accepted=best is latest)
        may_go_on = reason == "relTol" and len(history.rounds) < stop.settings.max_iter
        if not (may_go_on and route.add_missed_rows(latest, best.cost)):  # 7. Find missed rows
            return best, reason


def _is_solved(data: Data, settings: Settings) -> bool:
    """Whether each distinct row can have a centre of its own."""
    return len(data.sample.points) <= settings.k and settings.initial_centers is None
