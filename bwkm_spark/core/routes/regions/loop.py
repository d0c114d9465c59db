"""The route by regions. The numbers are those of its steps in docs/algorithm.md."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, History, Outcome, StopRule
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.limits import check_travel
from bwkm_spark.core.passes import ClusterCosts, CostPass
from bwkm_spark.core.routes.regions import start
from bwkm_spark.core.routes.regions.grouping import with_probes
from bwkm_spark.core.routes.regions.missed_rows import find_missed_rows, training_set
from bwkm_spark.core.routes.regions.plan import TrainingPlan
from bwkm_spark.core.routes.regions.refiner import Clusters
from bwkm_spark.core.routes.regions.rounds import Trained, arranged, train
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

logger = logging.getLogger("bwkm_spark")

# The sample's moments, which only describe the data in a report, come from so many values.
_PROFILE_VALUES = 1 << 22


@dataclass(frozen=True)
class Measured:
    index: Index
    costs: ClusterCosts
    is_fixed_point: bool

    @property
    def cost(self) -> float:
        return float(self.costs.cost.sum())

    @property
    def sizes(self) -> Ints:
        return sum_by(self.costs.key, self.costs.size, len(self.index.centers)).astype(np.int64)


@dataclass
class _Rounds:
    """Runs rounds of training, and remembers the smallest share of the cost that one has gained."""

    data: Data
    context: Context
    history: History
    least_gain: float = math.inf

    def run(
        self, clusters: Clusters, missed_rows: Points, plan: TrainingPlan
    ) -> tuple[Trained, str]:
        """Train on one training set until a criterion holds. Gives the best round, and its name."""
        settings, history = plan.settings, self.history
        stop = StopRule(settings, self.data.space, self.context)
        best, wanted = None, clusters.centers[:0]
        while True:
            effort, clusters = plan.effort(self.least_gain), arranged(clusters, settings)
            done = train(self.data, clusters, wanted, missed_rows, plan, effort, self.context)
            # A trade, or a probe that misses, raises the cost first. Winning that back is no gain.
            had = min(done.cost_before, best.cost if best else math.inf)
            gain = 1 - done.cost / had if had else 0.0
            has_stalled = best is not None and gain < settings.rel_tol
            best = done if not best or done.cost <= best.cost or done.was_at_rest else best
            promise = 0.0 if has_stalled or not best.cost else done.trade.gain / best.cost
            self.least_gain, centers = min(self.least_gain, gain), done.clusters.centers
            assessment = Assessment.of_clusters(len(centers), done.cost)
            history.record(centers, assessment, None, accepted=best is done)
            if reason := (  # 5. Stop
                stop.requested(done.extent, done.cost, done.before.centers, centers)
                or ("fixedPoint" if done.was_at_rest else None)
                or ("relTol" if plan.is_settled(len(history.rounds), gain, promise) else None)
                or ("maxIter" if len(history.rounds) >= settings.max_iter else None)
            ):
                return best, reason
            clusters, wanted = done.traded()


def fit_regions(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Outcome, Measured]:
    plan, rounds = TrainingPlan.of(data, settings), _Rounds(data, context, history)  # 1. Size
    value_bytes = np.dtype(plan.center_type).itemsize
    check_travel(settings.k, plan.features, value_bytes, data.source.center_bytes)
    sample, missed_rows = data.sample.points, Points.none(plan.features)
    clusters = start.first_clusters(sample, plan, context)  # 2. Start
    at_rest = len(sample) <= settings.k and settings.initial_centers is None
    reason = "fixedPoint" if at_rest else None if settings.max_iter else "maxIter"
    best, done, looked_at = None, None, math.inf
    while True:
        earlier_rounds = len(history.rounds)
        if not reason:  # 3. Regroup, and 4. Refine
            done, reason = rounds.run(clusters, missed_rows, plan)
            clusters, at_rest = done.clusters, done.was_at_rest
        clusters = arranged(start.completed(clusters, sample, settings, context), settings)
        probes = settings.num_probes
        index = done.before if done and at_rest else with_probes(clusters.centers, probes, context)
        logger.info("measuring %s centres on all rows", f"{len(clusters):,}")
        training = training_set(data, clusters, index, plan, context)
        latest = Measured(index, data.run(CostPass((index,), training)), at_rest)  # 6. Measure
        best = latest if not best or latest.cost <= best.cost else best
        history.confirm(earlier_rounds, latest.cost, accepted=best is latest)
        if reason != "relTol" or len(history.rounds) >= settings.max_iter:
            break
        if training and plan.misses_far_rows(latest.costs):  # 7. Look closer
            plan, reason = replace(plan, typical=training.typical), None
            continue
        if latest.cost >= looked_at * (1 - settings.rel_tol):
            break
        if not (found := find_missed_rows(data, clusters, missed_rows, index, latest.costs, plan)):
            break
        (clusters, missed_rows), reason, looked_at = found, None, best.cost
    k = len(best.index.centers)
    if not history.rounds:
        history.record(best.index.centers, Assessment.of_clusters(k, best.cost), best.cost)
    bound = max(best.cost, history.rounds[-1].error_bound / history.factor)
    exact = best.index, best.cost, best.sizes, best.is_fixed_point
    return Outcome(*exact, bound, k, _moments(sample), reason), best


def _moments(sample: Points) -> tuple[Floats, Floats]:
    points = sample[: max(_PROFILE_VALUES // sample.x.shape[1], 1)].widened()
    mean = np.average(points.x, axis=0, weights=points.weight)
    return mean, np.sqrt(np.average((points.x - mean) ** 2, axis=0, weights=points.weight))
