"""Groups of very unequal size, against their own cost. benchmarks/planted.py has larger ones."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest

from benchmarks.planted import Case
from bwkm_spark.core.routes.regions import plan, route
from tests.helpers import assert_exact, fit_array, mixture


def assert_settles(case, seed=0):
    x, planted = case.planted(seed)
    result = case.fit(x, seed)
    assert result.cost < 1.01 * planted and result.stop_reason != "maxIter"
    return [entry.weighted_error / planted for entry in result.history]


@pytest.mark.parametrize(
    "case",
    [
        Case(8000, 64, 200, 0.02, 1.0, sample_size=3200),
        Case(4000, 384, 100, 0.3, 1.6, sample_size=1600),
        Case(12_000, 64, 150, 0.1, 2.0, sample_size=2400),
        Case(20_000, 256, 20, 0.6, 1.4, sample_size=2000),
        Case(20_000, 2, 60, 0.002, 2.0, sample_size=2000),
        Case(8000, 4096, 80, 0.02, 1.5, sparse=True, sample_size=2000),
    ],
    ids=str,
)
def test_groups_of_unequal_size_are_all_found(case):
    rounds = assert_settles(case)
    assert all(now < 1.01 * best for now, best in zip(rounds, accumulate(rounds, min), strict=True))


@pytest.mark.parametrize("seed", range(2))
def test_tiny_groups_that_did_not_train_get_centres(monkeypatch, seed):
    monkeypatch.setattr(plan, "_ROWS_PER_CENTER", (256, 256))
    assert_settles(Case(80_000, 64, 40, 0.05, 3.0, sample_size=2000), seed)


def test_a_round_that_does_harm_is_not_returned(monkeypatch):
    x, train, calls = mixture(3000, 64, groups=50), route.train, []

    def harmful(*how, **more):
        done = train(*how, **more)
        calls.append(done)
        if len(calls) == 1:
            return done
        clusters = replace(done.clusters, centers=done.centers + 1)
        return replace(done, centers=clusters.centers, clusters=clusters, cost=2 * done.cost)

    monkeypatch.setattr(route, "train", harmful)
    result = fit_array(x, k=70, rel_tol=1e-6)
    assert [entry.accepted for entry in result.history] == [True, False]
    assert sorted(result.centers.tolist()) == sorted(calls[0].clusters.centers.tolist())
    assert_exact(result, x)


@pytest.mark.parametrize("settings", [{"sample_size": 3000}, {"rel_tol": 1e-5}, {"rel_tol": 0}])
def test_a_fit_with_probes_stops_when_its_rounds_gain_nothing(settings):
    x = np.random.default_rng(0).normal(size=(3000, 64))
    result = fit_array(x, k=100, num_probes=3, **settings)
    assert result.stop_reason == "relTol" and result.rounds < 10
