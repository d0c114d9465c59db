"""Each criterion stops a fit just past its threshold, and not just short of it."""

import numpy as np
import pytest

from bwkm_spark.core import engine
from bwkm_spark.core.fitting import Extent, StopRule
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.settings import Settings
from tests.helpers import SMALL_SAMPLE, context, documents, mixture, space

ROUTES = {
    "blocks": (mixture(4000, 3), {"k": 9}),
    "paper": (mixture(4000, 3), {"k": 9, "strategy": "paper", "max_iter": 4}),
    "regions": (mixture(2000, 64, groups=20), {"k": 32}),
    "sparse": (Sparse.of(documents(2000)[0]), {"k": 10}),
}
WITH_BLOCKS = "blocks", "paper"
routes = pytest.mark.parametrize("route", ROUTES)


def fit(route, **settings):
    x, own = ROUTES[route]
    return engine.fit(MemorySource(x), Settings(sample_size=SMALL_SAMPLE, **own, **settings))


@pytest.mark.parametrize(
    "setting, threshold, reason",
    [
        ("max_error_bound", 7, "maxErrorBound"),
        ("tol", 1, "tol"),
        # 10 rows, a diagonal of 5 and a move of 1: 10 x (1² + 2 x 5 x 1).
        ("error_tol", 110, "errorTol"),
    ],
)
def test_the_thresholds_by_hand(setting, threshold, reason):
    extent = Extent(10, np.array([[0.0, 0], [3, 4]]))
    before, after = np.array([[1.0, 1], [2, 2]]), np.array([[1, 1.5], [2, 3]])
    rules = (
        StopRule(Settings(**{setting: threshold * factor}), space(2), context())
        for factor in (1.001, 0.999)
    )
    assert [rule.requested(extent, 7, before, after) for rule in rules] == [reason, None]


@routes
def test_criteria_that_are_not_met_change_nothing(route):
    free = fit(route)
    limits = {"max_distances": 10 * free.distances, "max_seconds": 1e4}
    limits |= {"max_error_bound": 1e-9} if route in WITH_BLOCKS else {}
    bound = fit(route, tol=1e-12, error_tol=1e-12, **limits)
    assert (bound.stop_reason, bound.rounds, bound.cost) == (
        free.stop_reason,
        free.rounds,
        free.cost,
    )
    assert free.stop_reason in ("relTol", "maxIter") and free.route == route


@pytest.mark.parametrize("route", WITH_BLOCKS)
def test_the_error_bound_stops_the_first_round_that_meets_it(route):
    first = fit(route, max_error_bound=1e30).history[0].error_bound
    met, missed = (fit(route, max_error_bound=first * factor) for factor in (1.001, 0.999))
    assert (met.stop_reason, met.rounds) == ("maxErrorBound", 1)
    assert (missed.stop_reason, missed.rounds) != ("maxErrorBound", 1)


@routes
def test_a_budget_of_distances_saves_them(route):
    free = fit(route)
    cut = fit(route, max_distances=free.distances // 4)
    assert cut.stop_reason == "maxDistances"
    assert free.distances // 4 <= cut.distances < free.distances


@routes
def test_a_bound_that_is_only_the_cost_cannot_stop_a_fit(route):
    result = fit(route)
    is_the_cost = result.error_bound == pytest.approx(result.cost, rel=1e-6)
    assert is_the_cost == (route not in WITH_BLOCKS)
    if is_the_cost:
        with pytest.raises(ValueError, match="maxErrorBound needs blocks.*stop by relTol"):
            fit(route, max_error_bound=1e30)
