"""Whole fits on the in-memory source, through passes."""

import numpy as np
import pytest

from bwkm_spark.core import engine
from bwkm_spark.core.fitting.choosing import elbow
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.routes.paper.initial import initial_partition, partition_sizes
from bwkm_spark.core.rows.points import Points
from bwkm_spark.core.settings import Settings
from tests.helpers import assert_exact, blobs, context, fit_array, lloyd_step, mixture

both = pytest.mark.parametrize("strategy", ["fast", "paper"])
X = mixture(8000, 3)


@both
def test_four_rows_by_hand(strategy):
    result = fit_array([[9, 8], [0, 0], [8, 9], [1, 1]], np.array([1, 3, 1, 1]), strategy=strategy)
    assert result.centers.tolist() == [[0.25, 0.25], [8.5, 8.5]]
    assert result.cost == 3 * 0.125 + 1.125 + 1
    assert result.sizes.tolist() == [2, 2]
    assert (result.passes, result.is_fixed_point) == (1, True)


@pytest.mark.long
def test_the_exact_cost_never_rises_between_accepted_rounds():
    for seed in range(4):
        result = fit_array(mixture(6000, 12, seed=seed), k=20, rel_tol=1e-7, sample_size=300)
        kept = [entry.cost for entry in result.history if entry.accepted]
        assert len(kept) > 3 and kept == sorted(kept, reverse=True)
        assert result.cost == kept[-1] == min(entry.cost for entry in result.history)


def test_a_calibration_that_guesses_wrong_does_no_harm(monkeypatch):
    def misleading(sample, *_):
        return Points(sample.x + 1, sample.weight, sample.count)

    monkeypatch.setattr("bwkm_spark.core.routes.blocks.calibration._match", misleading)
    result = fit_array(X, k=9, max_iter=6)
    assert [entry.accepted for entry in result.history[:3]] == [True, False, True]
    assert result.cost < result.history[0].cost
    assert_exact(result, X)


def test_passes_correct_a_small_sample():
    whole = fit_array(X, k=12, sample_size=len(X))
    result = fit_array(X, k=12, sample_size=200)
    assert result.history[0].cost > 1.02 * whole.cost
    assert result.cost < 1.01 * whole.cost


def test_the_paper_stops_at_the_first_round_under_the_error_bound():
    bounds = [entry.error_bound for entry in fit_array(X, k=4, strategy="paper").history]
    result = fit_array(X, k=4, strategy="paper", max_error_bound=bounds[5])
    assert result.rounds == 6
    assert abs(result.cost - result.history[-1].weighted_error) <= result.error_bound == bounds[5]


@both
@pytest.mark.parametrize("blocks", [1, 5, 40])
def test_reaching_max_blocks_never_fails(strategy, blocks):
    result = fit_array(X, k=9, strategy=strategy, max_blocks=blocks)
    assert result.blocks <= blocks and len(np.unique(result.centers, axis=0)) == 9
    assert_exact(result, X)


@pytest.mark.parametrize("features", [2, 20, 150])
def test_exact_mode_reaches_a_fixed_point_in_few_passes(features):
    x = mixture(12_000, features, groups=5)
    result = fit_array(x, k=12, rel_tol=0, sample_size=1500)
    assert result.stop_reason == "fixedPoint" and result.is_fixed_point
    assert result.passes <= 10
    np.testing.assert_allclose(lloyd_step(x, result.centers), result.centers, atol=1e-10)


@both
def test_a_fixed_point_is_claimed_exactly_when_lloyd_moves_nothing(strategy):
    claims = set()
    for rounds in (1, 2, 4, 8, 200):
        result = fit_array(X[:3000, :2], k=6, strategy=strategy, rel_tol=0, max_iter=rounds)
        moved = np.abs(lloyd_step(X[:3000, :2], result.centers) - result.centers).max()
        assert result.is_fixed_point == (moved < 1e-10)
        claims.add(result.is_fixed_point)
    assert claims == {True, False}


@both
def test_pruning_changes_only_the_count_of_distances(strategy):
    x = mixture(60_000, 2)
    pruned, full = (fit_array(x, k=9, strategy=strategy, sample_size=5000, prune=p) for p in (1, 0))
    np.testing.assert_array_equal(pruned.centers, full.centers)
    assert pruned.cost == full.cost
    assert pruned.distances < 0.7 * full.distances


def test_distances_of_executors_and_driver_both_count():
    x = mixture(30_000, 30)
    small, large = (fit_array(np.tile(x, (n, 1)), k=5, max_iter=1) for n in (1, 2))
    assert large.distances - small.distances == len(x) * 5
    assert small.distances > len(x) * 5 + 400 * 5


@pytest.mark.parametrize("k, features, m", [(9, 4, 60), (27, 3, 90), (1, 1, 10), (400, 2, 802)])
def test_the_initial_partition_has_m_blocks(k, features, m):
    start, final = partition_sizes(Settings(k=k), features)
    assert k < start < final == m
    points = Points.of(mixture(3000, features))
    assert len(initial_partition(points, len(points), Settings(k=k), context()).blocks) == m


def test_the_paper_cuts_once_per_chosen_boundary_block():
    result = fit_array(X[:, :2], k=3, strategy="paper", initial_blocks=30, max_iter=12)
    assert result.history[0].blocks == 30
    for before, after in zip(result.history, result.history[1:], strict=False):
        assert 0 < after.blocks - before.blocks <= before.boundary_blocks
    assert result.passes == 1 + 12 + 1  # the sample, the rounds and the exact cost


def test_more_searches_take_no_more_passes_and_cost_no_more():
    one, many = (fit_array(X, k=40, sample_size=len(X), n_init=n) for n in (1, 5))
    assert many.cost <= one.cost and many.distances > 3 * one.distances
    assert many.passes == one.passes


def test_a_sweep_shares_its_passes_and_is_as_good_as_single_fits():
    x, _ = blobs([[0, 0], [30, 0], [0, 30], [30, 30], [60, 60]], 1500)
    ks = list(range(1, 13))
    fits = engine.sweep(MemorySource(x), Settings(sample_size=1000), ks)
    for k, result in zip(ks, fits, strict=True):
        assert result.cost < 1.02 * fit_array(x, k=k, sample_size=1000).cost
    assert {result.passes for result in fits} == {fit_array(x, k=12, sample_size=1000).passes + 1}
    assert elbow(ks, [result.cost for result in fits]) == 5


def test_a_sweep_repairs_a_cost_that_rose():
    """Given one round on a tiny sample, the largest k comes out worse than its neighbour."""
    source = MemorySource(X)
    fits = engine.sweep(source, Settings(sample_size=60, max_iter=1), [28, 29, 30])
    assert source.passes > 3
    assert fits[0].cost >= fits[1].cost >= fits[2].cost
    assert_exact(fits[2], X)
