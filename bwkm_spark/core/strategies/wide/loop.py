"""The wide route. The numbers are those of its steps in docs/algorithm.md."""

import logging

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting import Data, History, Outcome, StopRule
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.passes import Measure
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.strategies.wide.rounds import Measured, Trainer
from bwkm_spark.core.strategies.wide.strays import Untrained, doubtful

logger = logging.getLogger("bwkm_spark")

# The sample's moments, which only describe the data in a report, come from so many values.
_PROFILE_VALUES = 1 << 22


def fit_wide(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Outcome, Measured]:
    stop, best = StopRule(settings, data.space, context), None
    trainer = Trainer(data, settings, context)  # 1. Size the training set, and 2. Start
    reason = (
        None if settings.max_iter and len(data.sample.points) > settings.k else trainer.shortcut()
    )
    while True:
        while not reason:
            done = trainer.round()  # 3. Regroup, and 4. Refine
            cost = float(trainer.clusters.cost.sum())
            history.record(trainer.clusters.centers, _assessment(len(trainer.clusters), cost), None)
            reason = (  # 5. Stop
                stop.requested(done.extent, cost, done.before, done.after)
                or done.reason_to_settle
                or ("maxIter" if len(history.rounds) >= settings.max_iter else None)
            )
        index = trainer.final_index()
        logger.info("measuring %s centres on all rows", f"{len(index.centers):,}")
        latest = Measured(index, data.run(Measure((index,))), trainer.is_at_rest)  # 6. Measure
        gained = not best or latest.cost < best.cost * (1 - settings.rel_tol)
        best = latest if not best or latest.cost <= best.cost else best
        has_room = len(history.rounds) < settings.max_iter and reason == "relTol"
        if not (gained and has_room and _look_into_doubts(data, trainer, latest)):  # 7. Look closer
            break
        reason = None
    if not history.rounds:
        history.record(
            best.index.centers, _assessment(len(best.index.centers), best.cost), best.cost
        )
    bound = max(best.cost, history.rounds[-1].error_bound / history.factor)
    k, moments = len(best.index.centers), _moments(data)
    return Outcome(
        best.index, best.cost, best.sizes, best.is_at_rest, bound, k, moments, reason
    ), best


def _assessment(k: int, cost: float) -> Assessment:
    """Each block is one cluster, so none is misassigned, and Theorem 2 leaves their deviation."""
    return Assessment(np.arange(k), np.zeros(k), cost, cost)


def _look_into_doubts(data: Data, trainer: Trainer, measured: Measured) -> bool:
    """Tell the trainer what its rows did not show. Returns whether there was anything."""
    trained, found_idle = trainer.clusters, trainer.release_idle(measured.sizes == 0)
    ids = doubtful(trained, measured.costs)
    ids = ids[trainer.shares[ids] < 1]
    if not len(ids):
        return found_idle
    share = np.ones(len(trained))
    share[ids] = trainer.shares[ids]
    job = Untrained(measured.index, share, max(trained.cost.sum() / trained.weight.sum(), 1e-300))
    strays = job.strays(data.run(job), trained)
    trainer.learn(strays, measured.index, ids)
    return found_idle or len(strays) > 0


def _moments(data: Data) -> tuple[Floats, Floats]:
    points = data.sample.points[: max(_PROFILE_VALUES // data.space.features, 1)].widened()
    mean = np.average(points.x, axis=0, weights=points.weight)
    return mean, np.sqrt(np.average((points.x - mean) ** 2, axis=0, weights=points.weight))
