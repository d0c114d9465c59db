"""The parts of the search for penalties, each against an obvious version."""

import pickle

import numpy as np
import pytest

from bwkm_spark.core.balancing import SizeLimits, laplacian, shortlists_of, solve_penalties
from bwkm_spark.core.balancing.bisection import bisected
from bwkm_spark.core.balancing.repair import repair
from bwkm_spark.core.kmeans import PenalizedIndex
from bwkm_spark.core.rows import Points
from tests.balance import cheapest_assignment, penalized_labels, uneven
from tests.helpers import mixture, squared_distances


def lists_of(x, centers, weight=None):
    index = PenalizedIndex(centers, penalties=np.zeros(len(centers)))
    return shortlists_of(Points.of(x, weight), index, np.ones(len(centers)), len(centers), None)


@pytest.mark.parametrize("offset, scale", [(0, 1), (1e9, 1), (0, 1e-60), (0, 1e100)])
@pytest.mark.parametrize("features", [1, 70])
def test_the_index_gives_the_least_distance_plus_penalty(features, offset, scale):
    x = np.round(mixture(3000, features)) * scale + offset  # a grid, with ties
    centers, penalties = x[:40], np.random.default_rng(0).integers(-9, 9, 40) * float(scale) ** 2
    found = pickle.loads(pickle.dumps(PenalizedIndex(centers, penalties=penalties))).search(x)
    sums = squared_distances(x, centers) + penalties
    if scale == 1:
        np.testing.assert_array_equal(found.label, sums.argmin(axis=1))
    own = sums[np.arange(len(x)), found.label]
    np.testing.assert_allclose(own, sums.min(axis=1), rtol=1e-14, atol=1e-12 * scale**2)
    np.testing.assert_allclose(found.squared, ((x - centers[found.label]) ** 2).sum(axis=1))


@pytest.mark.parametrize("seed", range(12))
def test_penalties_give_the_linear_programmes_optimum_for_any_centres(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(40, 400)), int(rng.integers(2, 13))
    x = uneven(n, int(rng.integers(1, 5)), seed=seed, apart=rng.choice([2, 300]))
    centers, mean = x[:k] + rng.normal(size=x[:k].shape), n / k
    ranges = (n // k, -(-n // k)), (int(0.8 * mean), n), (0, int(1.2 * mean) + 1)
    low, high = ranges[seed % 3]
    penalties = solve_penalties(lists_of(x, centers), SizeLimits.of(k, low, high, n), np.zeros(k))
    expected, _ = cheapest_assignment(squared_distances(x, centers), low, high)
    np.testing.assert_array_equal(penalized_labels(x, centers, penalties), expected)


def test_repair_alone_reaches_the_limits_at_the_least_cost():
    x = uneven(120)
    centers, limits = x[:6], SizeLimits.of(6, 20, 20, 120)
    penalties = repair(lists_of(x, centers), limits, np.zeros(6), np.ones(6))
    expected, _ = cheapest_assignment(squared_distances(x, centers), 20, 20)
    np.testing.assert_array_equal(penalized_labels(x, centers, penalties), expected)


def test_limits_are_narrowed_to_make_room_for_a_heavy_row():
    """The cheapest way splits the heavy row. Whole, it fits only if its new cluster sheds rows."""
    x, weight = np.arange(3000.0)[:, None], np.where(np.arange(3000) == 1100, 900.0, 1)
    centers, limits = np.array([[800.0], [1500], [2800]]), SizeLimits.of(3, 0, 1700, weight.sum())
    penalties = solve_penalties(lists_of(x, centers, weight), limits, np.zeros(3))
    assert np.bincount(penalized_labels(x, centers, penalties), weight).max() <= 1700


def test_rows_that_overfill_a_cluster_leave_the_rest_to_share_equally():
    limits = SizeLimits.of(5, 20, 20, 100).around(np.r_[50.0, 19, np.ones(31)])
    assert (limits.low[0], limits.high[0], limits.heaviest, limits.total) == (10, 11, 11, 53)


def test_both_ways_to_solve_a_laplacian_agree(monkeypatch):
    rng = np.random.default_rng(0)
    tail, right = rng.integers(30, size=200), rng.normal(size=30)
    graph = laplacian.Laplacian(30, tail, (tail + rng.integers(1, 30, 200)) % 30, rng.random(200))
    direct = graph.solve(np.full(30, 0.1), right)
    np.testing.assert_allclose(graph.times(direct) + 0.1 * direct, right)
    monkeypatch.setattr(laplacian, "_DENSE_NODES", 0)
    np.testing.assert_allclose(graph.solve(np.full(30, 0.1), right), direct, atol=2e-3)


@pytest.mark.parametrize("parts", [1, 2, 7, 24])
def test_bisection_gives_parts_of_equal_weight(parts):
    x = uneven(1680, 3)
    means = bisected(Points.of(x), parts, np.random.default_rng(0), steps=1)
    assert means.weight.tolist() == [1680 / parts] * parts
    np.testing.assert_allclose(means.x.mean(axis=0), x.mean(axis=0))
