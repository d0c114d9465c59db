"""The wide route. The numbers are those of its steps in docs/algorithm.md."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, History, Outcome, StopRule
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.limits import check_travel
from bwkm_spark.core.passes import Costs, Measure
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.strategies.wide import start
from bwkm_spark.core.strategies.wide.grouping import with_probes
from bwkm_spark.core.strategies.wide.rounds import arranged, train
from bwkm_spark.core.strategies.wide.scheme import Scheme
from bwkm_spark.core.strategies.wide.strays import look_closer

logger = logging.getLogger("bwkm_spark")

# The sample's moments, which only describe the data in a report, come from so many values.
_PROFILE_VALUES = 1 << 22


@dataclass(frozen=True)
class Measured:
    index: Index
    costs: Costs
    is_fixed_point: bool

    @property
    def cost(self) -> float:
        return float(self.costs.cost.sum())

    @property
    def sizes(self) -> Ints:
        return sum_by(self.costs.key, self.costs.size, len(self.index.centers)).astype(np.int64)


def fit_wide(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Outcome, Measured]:
    stop, scheme = StopRule(settings, data.space, context), Scheme.of(data, settings)  # 1. Size
    value_bytes = np.dtype(scheme.center_type).itemsize
    check_travel(settings.k, scheme.features, value_bytes, data.source.center_bytes)
    sample, strays = data.sample.points, Points.none(scheme.features)
    clusters = start.first_clusters(sample, scheme, context)  # 2. Start
    at_rest = len(sample) <= settings.k and settings.initial_centers is None
    reason = "fixedPoint" if at_rest else None if settings.max_iter else "maxIter"
    best, done, least_gain = None, None, math.inf
    while True:
        while not reason:  # 3. Regroup, and 4. Refine
            effort = scheme.effort(least_gain)
            done = train(data, arranged(clusters, settings), strays, scheme, effort, context)
            clusters, at_rest, cost = done.clusters, done.was_at_rest, done.clusters.cost.sum()
            least_gain = min(least_gain, done.gain)
            history.record(
                clusters.centers, Assessment.of_clusters(len(clusters), float(cost)), None
            )
            is_settled = scheme.is_settled(len(history.rounds), done.gain, done.promise)
            reason = (  # 5. Stop
                stop.requested(done.extent, cost, done.before.centers, clusters.centers)
                or ("fixedPoint" if at_rest else None)
                or ("relTol" if is_settled else None)
                or ("maxIter" if len(history.rounds) >= settings.max_iter else None)
            )
            clusters = clusters if reason else done.without_surplus()
        clusters = arranged(start.completed(clusters, sample, settings, context), settings)
        probes = settings.num_probes
        index = done.before if done and at_rest else with_probes(clusters.centers, probes, context)
        logger.info("measuring %s centres on all rows", f"{len(clusters):,}")
        shares = scheme.shares(clusters.rows)
        job = Measure((index,), shares if shares.min() < 1 else None)
        latest = Measured(index, data.run(job), at_rest)  # 6. Measure
        has_gained = not best or latest.cost < best.cost * (1 - settings.rel_tol)
        best = latest if not best or latest.cost <= best.cost else best
        if not (has_gained and reason == "relTol" and len(history.rounds) < settings.max_iter):
            break
        if not (lesson := look_closer(data, clusters, strays, index, latest.costs, scheme)):  # 7.
            break
        (clusters, strays), reason = lesson, None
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
