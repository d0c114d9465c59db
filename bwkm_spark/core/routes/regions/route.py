"""The route by regions. The numbers are those of its steps in docs/algorithm.md."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, sum_by
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, History, Outcome, Review, StopRule, run_rounds
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.limits import check_travel
from bwkm_spark.core.passes import ClusterCosts, CostPass, TrainingSet
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.regions import start
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.missed_rows import find_missed_rows, training_set
from bwkm_spark.core.routes.regions.plan import TrainingPlan
from bwkm_spark.core.routes.regions.rounds import RegionsRound, arranged, train
from bwkm_spark.core.routes.regions.sweep import small_enough, sweep_regions
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

logger = logging.getLogger("bwkm_spark")

# The sample's moments, which only describe the data in a report, come from so many values.
_PROFILE_VALUES = 1 << 22


@dataclass(frozen=True)
class _Measured:
    """Centres, with the exact cost of each cluster."""

    index: Index
    costs: ClusterCosts
    is_fixed_point: bool

    @property
    def cost(self) -> float:
        return float(self.costs.cost.sum())


class RegionsRoute:
    """Trains on the executors, where each task refines one region of neighbouring clusters."""

    def __init__(self, data: Data, settings: Settings, context: Context, history: History) -> None:
        self._data, self._settings, self._context, self._history = data, settings, context, history
        self._plan = plan = TrainingPlan.of(data, settings)  # 1. Size
        value_bytes = np.dtype(plan.center_type).itemsize
        check_travel(settings.k, plan.features, value_bytes, data.source.center_bytes)
        self._clusters = start.first_clusters(data.sample.points, plan, context)  # 2. Start
        self._wanted = self._clusters.centers[:0]  # where the spare centres should go
        self._missed_rows = Points.none(plan.features)
        self._least_gain = math.inf  # of any round so far, as a share of the cost
        self._cost_at_last_look = math.inf

    def run_round(self) -> RegionsRound:
        return train(  # 3. Shuffle, and 4. Refine
            self._data,
            arranged(self._clusters, self._settings),
            wanted=self._wanted,
            missed_rows=self._missed_rows,
            plan=self._plan,
            effort=self._plan.effort(self._least_gain),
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
        elif latest.is_fixed_point or self._plan.is_settled(
            len(self._history.rounds), gain, promise
        ):
            converged = "relTol"
        return Review(
            extent=latest.extent,
            error_bound=latest.cost,
            before=latest.before.centers,
            after=latest.centers,
            converged=converged,
        )

    def advance(self, latest: RegionsRound, best: RegionsRound) -> None:
        self._clusters, self._wanted = latest.traded()

    def measure(self, trained: RegionsRound | None) -> tuple[_Measured, TrainingSet | None]:
        """Find the exact cost of a round's centres, or the first ones; and their training set."""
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
        training = training_set(data, clusters, index, self._plan, context)
        costs = data.run(CostPass((index,), training))
        is_fixed_point = trained.is_fixed_point if trained else _is_solved(data, settings)
        return _Measured(index, costs, is_fixed_point), training

    def add_missed_rows(
        self, latest: _Measured, training: TrainingSet | None, best_cost: float
    ) -> bool:
        """Extend the training set by what the exact costs show it to lack. Says whether it did."""
        if training and self._plan.misses_far_rows(latest.costs):
            self._plan = replace(self._plan, typical=training.typical)
            return True
        if latest.cost >= self._cost_at_last_look * (1 - self._settings.rel_tol):
            return False
        found = find_missed_rows(
            self._data, self._clusters, self._missed_rows, latest.index, latest.costs, self._plan
        )
        if found:
            self._clusters, self._missed_rows = found
            self._cost_at_last_look = best_cost
        return bool(found)


def fit_regions(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit in rounds each k that the sample is too small for, and the rest on the sample."""
    largest, measured = _fit_one(data, settings, context, history)
    fits, small = {ks[-1]: largest}, small_enough(ks[:-1], data.sample.points)
    for k in ks[len(small) : -1]:
        fits[k] = _fit_one(data, replace(settings, k=k), context, History(context, history.factor))[
            0
        ]
    return sweep_regions(data, settings, context, small, fits, measured.index, measured.costs)


def _fit_one(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Fit, _Measured]:
    route = RegionsRoute(data, settings, context, history)
    if _is_solved(data, settings) or not settings.max_iter:
        best = route.measure(None)[0]
        reason = "fixedPoint" if best.is_fixed_point else "maxIter"
        assessment = Assessment.of_clusters(len(best.index.centers), best.cost)
        history.record(best.index.centers, assessment, best.cost)
    else:
        best, reason = _train_and_measure(route, StopRule(settings, data.space, context), history)
    k = len(best.index.centers)
    outcome = Outcome(
        index=best.index,
        cost=best.cost,
        sizes=sum_by(best.costs.key, best.costs.size, k).astype(np.int64),
        is_fixed_point=best.is_fixed_point,
        error_bound=max(best.cost, history.rounds[-1].error_bound / history.factor),
        blocks=k,
        moments=_moments(data.sample.points),
        reason=reason,
    )
    return outcome.as_fit("regions", data, history, settings.max_iter), best


def _train_and_measure(
    route: RegionsRoute, stop: StopRule, history: History
) -> tuple[_Measured, str]:
    """Run rounds on one training set after another. Their costs compare only once measured."""
    best: _Measured | None = None
    while True:
        earlier_rounds = len(history.rounds)
        trained, reason = run_rounds(route, stop, history)
        latest, training = route.measure(trained)  # 6. Measure
        best = latest if not best or latest.cost <= best.cost else best
        history.confirm(earlier_rounds, latest.cost, accepted=best is latest)
        may_go_on = reason == "relTol" and len(history.rounds) < stop.settings.max_iter
        if not (may_go_on and route.add_missed_rows(latest, training, best.cost)):  # 7. Look closer
            return best, reason


def _is_solved(data: Data, settings: Settings) -> bool:
    """Whether each distinct row can have a centre of its own."""
    return len(data.sample.points) <= settings.k and settings.initial_centers is None


def _moments(sample: Points) -> tuple[Floats, Floats]:
    points = sample[: max(_PROFILE_VALUES // sample.x.shape[1], 1)].widened()
    mean = np.average(points.x, axis=0, weights=points.weight)
    return mean, np.sqrt(np.average((points.x - mean) ** 2, axis=0, weights=points.weight))
