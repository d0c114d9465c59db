"""Each kernel against a slow, obvious version."""

import sys

import numpy as np
import pytest

from bwkm_spark.core.kmeans import Context, DenseIndex, breed
from bwkm_spark.core.kmeans.lloyd import lloyd
from bwkm_spark.core.kmeans.search import search, utilities
from bwkm_spark.core.kmeans.seeding import (
    KMeansPlusPlus,
    PairDistances,
    forgy,
    kmeans_plus_plus,
    spare_centers,
)
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.rows.points import Points
from tests.helpers import blobs, context, cost, labels, lloyd_step, mixture, squared_distances

rng = np.random.default_rng


@pytest.mark.parametrize("k", [1, 2, 27, 128, 300])
@pytest.mark.parametrize(
    "warp",
    [
        lambda x: x,
        lambda x: x + 1.7e12,
        lambda x: x * 1e-30,
        lambda x: x * 1e100,
        lambda x: x + 1e12 * (np.arange(len(x)) % 2)[:, None],
        np.round,
    ],
    ids=["plain", "shifted", "tiny", "huge", "two-scales", "ties"],
)
def test_nearest_equals_direct_differences(k, warp):
    x = warp(mixture(3000, 2))
    centers = x[:k]
    found = DenseIndex(centers).search(x, bounds="rough")
    distance = np.sqrt(squared_distances(x, centers))
    np.testing.assert_array_equal(found.label, labels(x, centers))
    assert (found.upper >= distance.min(axis=1) * (1 - 1e-15)).all()
    if k > 1:
        second = np.sort(distance, axis=1)[:, 1]
        assert (found.lower <= second * (1 + 1e-15)).all()
        assert (found.lower >= 0.985 * second).all()


def test_seeds_are_drawn_by_weight_and_squared_distance():
    points = Points.of(np.array([[0.0], [1], [3], [9]]), np.array([1.0, 9, 2, 0]))
    shared, start = context(), np.zeros((1, 1))
    second = [kmeans_plus_plus(points, 2, shared, start=start)[1, 0] for _ in range(3000)]
    assert set(second) == {1, 3}
    assert np.mean(np.equal(second, 3)) == pytest.approx(18 / 27, abs=0.03)
    first = [forgy(points, 1, shared)[0, 0] for _ in range(3000)]
    assert set(first) == {0, 1, 3}
    assert np.mean(np.equal(first, 1)) == pytest.approx(9 / 12, abs=0.03)


@pytest.mark.parametrize("how", [{}, {"trials": 3, "at_once": 4, "tries_far": True}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_seeding_takes_each_distinct_row_once_and_knows_its_distances(how, dtype):
    x = np.tile(np.r_[mixture(15, 3), 1e4 + mixture(15, 3)], (2, 1)).astype(dtype)
    seeding, chosen = KMeansPlusPlus(PairDistances(x, x), np.ones(60), context(), **how), []
    for rows, squared in seeding.seeds():
        chosen += rows.tolist()
        expected = squared_distances(x.astype(float), x[chosen].astype(float)).min(axis=1)
        np.testing.assert_allclose(squared[0], expected, rtol=1e-3)
    assert sorted(np.mod(chosen, 30)) == list(range(30))


def test_many_sets_are_seeded_each_for_itself():
    x = mixture(200, 2)
    seeds = KMeansPlusPlus(PairDistances(x, x), np.ones(200), context()).seeds(sets=3)
    rows, squared = zip(*(next(seeds) for _ in range(5)), strict=True)
    for own, found in zip(np.transpose(rows), squared[-1], strict=True):
        np.testing.assert_allclose(found, squared_distances(x, x[own]).min(axis=1), atol=1e-12)
    assert len(np.unique(rows, axis=1).T) == 3


@pytest.mark.parametrize("form", [np.asarray, Sparse.of], ids=["dense", "sparse"])
def test_spare_centres_are_the_costliest_points_that_are_none_yet(form):
    x = np.array([[0.0], [1], [5], [9], [12]])
    points = Points.of(form(x), np.array([1.0, 50, 1, 1, 1]))
    for count, expected in [(0, []), (2, [1, 5]), (9, [1, 5, 12])]:
        spare = spare_centers(form(x[[0, 3]]), points, count, context())
        assert rows_of(spare).dense()[:, 0].tolist() == expected


def test_lloyd_equals_plain_lloyd_and_pruning_changes_only_the_work():
    x, weight = mixture(3000, 4), rng(1).uniform(0.1, 5, 3000)
    expected = x[:9]
    while not np.array_equal(expected, moved := lloyd_step(x, expected, weight)):
        expected = moved
    pruned, full = context(), context(prune=False)
    found, unpruned = (lloyd(Points.of(x, weight), x[:9], c) for c in (pruned, full))
    np.testing.assert_allclose(found.centers, expected, atol=1e-12)
    assert found.cost == pytest.approx(cost(x, expected, weight))
    np.testing.assert_array_equal(found.centers, unpruned.centers)
    assert pruned.distances < full.distances / 2


def test_overshooting_takes_fewer_steps_to_the_same_cost(monkeypatch):
    x = mixture(20_000, 4)
    quick = lloyd(Points.of(x), x[:200], context(), tol=1e-9)
    monkeypatch.setattr(sys.modules[lloyd.__module__], "_MANY_CENTERS", 200)
    plain = lloyd(Points.of(x), x[:200], context(), tol=1e-9)
    np.testing.assert_allclose(lloyd_step(x, quick.centers), quick.centers, atol=1e-12)
    assert quick.steps < plain.steps and quick.cost < 1.005 * plain.cost


def test_lloyd_refills_a_cluster_that_empties():
    x = np.array([[0.0], [1], [10], [11], [30]])
    found = lloyd(Points.of(x), np.array([[0.0], [1000], [2000]]), context())
    assert sorted(found.centers[:, 0]) == [0.5, 10.5, 30]


def test_utility_is_the_cost_of_dropping_a_centre():
    x = mixture(500, 3)
    expected = [cost(x, np.delete(x[:5], i, axis=0)) - cost(x, x[:5]) for i in range(5)]
    np.testing.assert_allclose(utilities(Points.of(x), x[:5], context()), expected, rtol=0.01)


def test_search_leaves_a_local_optimum_that_holds_lloyd():
    truth = np.array([[0.0], [20], [40], [60]])
    points, start = Points.of(blobs(truth, 100)[0]), np.array([[-1.0], [1], [20], [50]])
    found = search(points, start, context(), patience=3)
    assert lloyd(points, start, context()).cost > 10 * found.cost
    np.testing.assert_allclose(np.sort(found.centers, axis=0), truth, atol=0.4)


def heavy_tailed():
    return Points.of(rng(0).lognormal(sigma=1.2, size=(1000, 4)))


@pytest.mark.parametrize("spherical", [False, True])
def test_breeding_beats_the_best_of_many_restarts_whatever_its_seed(spherical):
    x = heavy_tailed().x
    points = Points.of(x / np.linalg.norm(x, axis=1, keepdims=True) if spherical else x)

    def costs(seeds, improve):
        for seed in seeds:
            own = Context(rng(seed), spherical=spherical)
            start = kmeans_plus_plus(points, 20, own, trials=4)
            yield lloyd(points, improve(start, own), own).cost

    bred = costs(range(4), lambda start, own: breed(points, start, own, 1)[0])
    assert max(bred) < min(costs(range(30), lambda start, _: start))


def test_breeding_gives_way_where_its_products_cannot_tell_sets_apart():
    x = heavy_tailed().x
    assert breed(Points.of(x + 1e12), x[:5] + 1e12, context(), 4)
    x[:400, 0] += 1e12
    assert breed(Points.of(x), x[398:403], context(), 4) == []
